"""The paper's Figures 5 to 8 and its claims: `experiments` measures, `claims` judges."""
