from cvno_baselines.controllers import PMC, MPMC, PMCPlus, LeaseOnly
