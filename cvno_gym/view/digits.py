"""Numbers that stay short and readable in any unit of money or power."""

import re


def rounded(value: float) -> str:
    """Format a number with about three significant digits, in at most seven characters."""
    size = abs(value)
    if size == 0 or 0.1 <= size < 1e5:
        return f"{value:.{2 if size < 10 else 1 if size < 100 else 0}f}"
    return f"{value:.3f}" if 0.01 <= size < 0.1 else _short_exponent(f"{value:.1e}")


def precise(value: float) -> str:
    """Format a number with two decimals, or with three significant digits if it is tiny or huge."""
    ordinary = value == 0 or 0.1 <= abs(value) < 1e6
    return f"{value:.2f}" if ordinary else _short_exponent(f"{value:#.3g}")


def tick(value: float) -> str:
    """Format a number for the end of an axis, without trailing zeros."""
    return f"{value:g}" if 1 <= abs(value) < 1e5 else _short_exponent(f"{value:.3g}")


def _short_exponent(text: str) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", text)
