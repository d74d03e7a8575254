"""A plant given as equations, whose derivatives are exact: from a file, CasADi or Pyomo."""
