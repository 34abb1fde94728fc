"""The standard form, for Pyomo's own command:

pyomo solve --solver=avp_sla models/standard.py models/nonconvex.dat
"""

from pyomo_avp import standard_model

model = standard_model()
