import warnings

import pytest


@pytest.fixture(autouse=True)
def only_expected_warnings(request):
    """A warning that always comes is no fix, so each test here says which it expects."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for mark in request.node.iter_markers("filterwarnings"):
            warnings.filterwarnings(*mark.args[0].split(":"))
        yield
