"""Early exercise by regression (Longstaff-Schwartz), with a hedge as a control variate.

In reading order: `regression_dates` plans the regression dates, `features` and `outlook` give what
is seen on each, `basis` turns that into regressors, `regression` fits the rule, `rule` applies it,
and `dual` bounds what it loses. `exercisable` ties them to one trade.
"""
