"""The paper's Figures 5 to 8 and its claims: `experiments` measures, `claims` judges.

The cold start is one path at V = 100. Its intervals come from 16 batches of its second half, taken
as independent, and a path that has not settled leaves its claims undecided. All other runs are of
warm-started PMC, with the lengths in `plan`.

- Q and Z are checked in every slot of the runs over V, with the warm start's offset added to Z. The
  buffer is raised to twice the largest Q_max, so that it cannot enforce the bound. Theorem 2 is
  checked with the Z_max of Theorem 1.
- The optimum lies between PMCPlus's profit and the upper bound. Only the bound can confirm a claim
  about it, and only PMCPlus can refute one. The limit of PMC's profit is an extrapolation in 1/V
  from V = 500 and 1,000: it is evidence, and no proof.
- Leasing and pricing are read from PMC's actions at backlogs from 0 to V·q_max. For leasing, it is
  offered one channel of each band, with equal gains and equal cost per usable slot, under perfect
  sensing and under each technology's errors.
- Figures 5 to 7 use the first area, and Figure 7 makes primary users independent over slots. For
  Figure 8 a lone area gets a neighbour with the same deadline, and gains 5.5/4.5 times its own.
- The paper has no deadlines, and PMC ignores them. So where a measured area has one, the claims of
  Figures 6 to 8 and of Theorems 1b and 2b are undecided, and only their evidence is given. Profit
  is then net of refunds, Figure 8's revenue is before them, and the upper bound is that of the same
  scenario without deadlines.
- If a scenario's prices are far from the paper's, money is counted in the power of ten that brings
  them near, so that V keeps its meaning. Every output names that unit.
"""
