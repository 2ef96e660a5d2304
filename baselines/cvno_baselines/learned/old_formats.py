"""What agents of the run folder's earlier formats lack, filled in so that they act as they did.

- Format 1 counts backlogs in single packets, and its plain networks see the collision debts Z.
- Up to format 2, agents have no base policy.
- Up to format 3, networks get no estimates of Markov channels, and a user's function is identified
  by a hash. Format 3 stores the base policy's exploration as a list of 0 or 1 numbers.
- Up to format 4, checkpoints are validated without control variates.
- Up to format 5, no run is model-free, and none has rivals of the user's choice.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np


def updated_shape(shape: Mapping[str, Any]) -> Any:
    """Return the `network` of a `run.json` of any format as a `NetworkShape` of today's."""
    return {"packet_unit": 1.0, "anchored": False, **shape}


def updated_arrays(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays of an agent of any format as today's format has them."""
    lacking = {"trained_without_debts": np.array(False), "anchor.estimates": np.array(False)}
    updated = {**lacking, **arrays}
    if "anchor.exploration" in updated:
        updated["anchor.exploration"] = updated["anchor.exploration"].squeeze()
    return updated
