"""The regressor on a table of data, in a Pipeline under GridSearchCV; needs matplotlib."""

from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline

from skwls import PolynomialBasis, SequentialWLSRegressor
from skwls.inspection import PredictionDisplay, coefficients


def main():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

    # With no distributions declared, the basis infers each marginal from the training rows.
    pipeline = Pipeline(
        [
            ("select", SelectKBest(f_regression).set_output(transform="pandas")),
            ("wls", SequentialWLSRegressor(PolynomialBasis())),
        ]
    )
    grid = {"select__k": [4, 7, 10], "wls__basis__degree": [1, 2, 3]}
    search = GridSearchCV(pipeline, grid, cv=4).fit(X_train, y_train)

    ridge = RidgeCV().fit(X_train, y_train)
    print(f"best parameters      {search.best_params_}")
    print(f"R^2, cross-validated {search.best_score_:.3f}")
    print(f"R^2, held-out rows   {search.score(X_test, y_test):.3f}")
    print(f"the same for ridge   {ridge.score(X_test, y_test):.3f}")

    # The inspection tools take the regressor itself, and so the columns that reach it.
    select, model = search.best_estimator_
    table = coefficients(model).sort_values("y", key=abs, ascending=False)
    print(f"\nLargest coefficients\n{table.head(8).round(1)}")
    display = PredictionDisplay.from_estimator(model, select.transform(X_test), y_test)
    display.figure_.savefig("diabetes.png")
    print("Wrote diabetes.png")


if __name__ == "__main__":
    main()
