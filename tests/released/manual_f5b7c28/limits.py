from skwls import LegendreBasis, SequentialWLSRegressor

try:
    SequentialWLSRegressor(LegendreBasis(100, degree=4), growth="ordered").ask()
except ValueError as error:
    print(error)  # The basis has 4,598,126 terms, and the limit ...
