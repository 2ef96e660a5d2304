"""User-defined costs and limits: what their functions are given."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

ONE_CALL_AT_A_TIME = threading.RLock()  # A user's function need not be thread-safe.


@dataclass(frozen=True)
class Slots:
    """Played slots, as the functions of `extra_costs` and `extra_limits` get them.

    Each array has one row per slot, and cannot be written to. The rows come in any number and
    order, and from several episodes, so a function must treat each row by itself.

    A wrong shape, a NaN, a negative number or an exception gives an error that names the function.
    After an error in a `process`, reset the environment.

    Files hold no code. Run folders and results know a cost or a limit by what it returns on 1,024
    fixed, varied slots of the scenario's sizes, and a `process` by its draws in 256 slots. The
    fixed slots are made up, so a function may get some that no agent would play, and may raise on
    those. Resuming and joining are refused if an answer differs by more than one part in 100,000.

    That check cannot see an edit that shows in none of those slots: a charge at one exact backlog
    or on a rare set of channels, or a change to a process after its 256th slot. Comparisons with
    functions are therefore never cached on disk. A note says so if a function could not be checked:
    when the file is of format 3, when the function answers differently each time, or when another
    version of NumPy draws differently for a process.

    Tunings are remembered while Python runs, for the same function object with the same answers.
    Make a function once and reuse it, and make a new `Scenario` after changing a value it reads.

    Attributes:
        price: The price posted in each area.
        technology: The index of the sensing technology.
        sensed: A flag for each sensing channel.
        leased: A flag for each leasing channel.
        sensed_before: `sensed` of the slot before. It is false in an episode's first slot.
        leased_before: `leased` of the slot before. It is false in an episode's first slot.
        power: The power of each channel, the sensing channels first.
        arrivals: The packets admitted in each area.
        served: The packets served in each area.
        backlog: The packets queued in each area at the end of the slot.
        leasing_price: The price per leased channel.
        rate: The packets that each area's channels could carry, which is its throughput unless the
            queue ran empty.
    """

    price: np.ndarray
    technology: np.ndarray
    sensed: np.ndarray
    leased: np.ndarray
    sensed_before: np.ndarray
    leased_before: np.ndarray
    power: np.ndarray
    arrivals: np.ndarray
    served: np.ndarray
    backlog: np.ndarray
    leasing_price: np.ndarray
    rate: np.ndarray


SlotFunction = Callable[[Slots], ArrayLike]
