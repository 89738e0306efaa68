"""Figures as people read them."""


def three_digits(value: float, thousands: str = "") -> str:
    """Three significant digits: more would claim a precision that no estimate here has. `thousands` may be a comma."""
    rounded = f"{value:.3g}"
    return f"{float(rounded):{thousands}.0f}" if abs(value) >= 999.5 else rounded
