import skwls
from skwls import Categorical, PolynomialBasis, SequentialWLSRegressor

inputs = {"celsius": (60, 120), "catalyst": Categorical(["Pd", "Pt"])}
lab = SequentialWLSRegressor(PolynomialBasis(inputs), max_evals=30, random_state=0)
todo = lab.ask(8)
todo.to_csv("todo.csv")
skwls.save(lab, "lab.skwls")

# In the lab, the sheet gets a column of results.
todo.assign(product=todo["celsius"] ** 0.5).to_csv("done.csv", sep=";", decimal=",")

sheet = skwls.read_sheet("done.csv", inputs).dropna(subset="product")
lab = skwls.load("lab.skwls").tell(sheet, sheet["product"])
skwls.save(lab, "lab.skwls")
assert lab.n_evals_ == 8

lab.tell(sheet[:1], [0.635], replace=True)
todo = lab.ask(4)
lab.cancel(todo.index[:2])  # or lab.cancel(), for all
