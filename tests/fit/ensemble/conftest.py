from tests.fit.strict import only_expected_warnings  # noqa: F401
