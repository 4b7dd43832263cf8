"""Plain array functions: the Gramian rule, solves, shrinkage and the choice of rows."""
