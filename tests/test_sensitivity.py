import mpmath as mp
import numpy as np
import pytest

import ptamap
from ptamap.response import asymptotics
from ptamap.response.sensitivity import arm_length, auto_power, radial_response

Y = float(arm_length(1e-8, 1.0))


def exact_bessel(orders, y):
    """j_l(y) from mpmath: its own function for small y, else 150-digit arithmetic on the recurrence."""
    if y < 500:
        return {l: mp.sqrt(mp.pi / (2 * y)) * mp.besselj(l + mp.mpf(0.5), y) for l in orders}
    values = [mp.sin(y) / y, mp.sin(y) / y**2 - mp.cos(y) / y]
    for l in range(1, max(orders)):
        values.append((2 * l + 1) / y * values[-1] - values[-2])
    return {l: values[l] for l in orders}


def exact_sensitivity(orders, y):
    with mp.workdps(150):
        y = mp.mpf(y)
        j = exact_bessel({*orders, *(l - 1 for l in orders)}, y)
        return np.array(
            [
                complex(
                    mp.sqrt(mp.mpf(2) / ((l - 1) * l * (l + 1) * (l + 2)))
                    * (
                        (y - 1j * (l * (l + 1) // 2)) * j[l - 1]
                        + (l * (l - 1) // 2 + 1j * (l * (l * l - 1) / (2 * y) + y)) * j[l]
                    )
                )
                for l in orders
            ]
        )


@pytest.mark.parametrize("y", [1e-3, 0.04, 0.999, 1.0, np.pi, 4.4934, 12.9, 100.0, 431.7, Y, 32335.0, 1e5])
def test_matches_mpmath_through_the_turning_point(y, rng):
    width = y ** (1 / 3)
    near = y + width * np.linspace(-12, 12, 49)
    orders = sorted({max(2, int(l)) for l in [2, 3, 10, 30, *near, *rng.uniform(2, y + 2, 30)]})
    np.testing.assert_allclose(ptamap.sensitivity(orders, y), exact_sensitivity(orders, y), rtol=1e-10)


def test_many_arms_at_once_equal_one_at_a_time(rng):
    y, l = 10 ** rng.uniform(-3, 3, 60), np.arange(2, 400)
    together = ptamap.sensitivity(l[:, None], y)
    singly = np.column_stack([ptamap.sensitivity(l, one) for one in y])
    np.testing.assert_allclose(together, singly, rtol=1e-12, atol=1e-290)


def test_far_past_the_cutoff_it_is_zero_not_nan():
    values = ptamap.sensitivity(np.array([500, 10**5, 10**9])[:, None], [0.0, 1e-300, 1e-3, 10.0])
    assert np.array_equal(values, np.zeros((3, 4)))
    tail = np.abs(ptamap.sensitivity(np.arange(6468, 12000), Y))
    assert np.all(np.isfinite(tail)) and np.all(np.diff(tail[:1000]) < 0) and tail[-1] == 0


def test_scalars_and_empty_arrays_keep_their_shape():
    assert np.shape(ptamap.sensitivity(2, 1.0)) == ()
    assert ptamap.sensitivity(np.empty((0, 1)), [1.0, 2.0]).shape == (0, 2)


@pytest.mark.parametrize("l, y", [(1, 5.0), (2.5, 5.0), (2, -1.0), (2, np.nan), (2, np.inf)])
def test_refuses_arguments_without_meaning(l, y):
    with pytest.raises(ValueError, match="must"):
        ptamap.sensitivity(l, y)


def test_peaks_and_departure_from_the_earth_term():
    l = np.arange(2, 7000)
    f = ptamap.sensitivity(l, Y)
    size = np.abs(f)
    assert size[0] == pytest.approx(0.28868, abs=1e-5)
    near = list(range(6440, 6465))
    assert l[1000 + size[1000:].argmax()] == near[np.abs(exact_sensitivity(near, Y)).argmax()]
    assert size[1000:].max() == pytest.approx(3.99e-4, rel=2e-3)
    departure = np.abs(f / asymptotics.earth_form(l, Y) - 1)
    assert [l[np.argmax(departure > level)] for level in (0.01, 0.1, 0.5)] == [43, 76, 115]


def test_corrected_earth_form_leaves_a_third_order_error():
    l = np.arange(2, 12)
    exact = ptamap.sensitivity(l, Y)
    leading = np.abs(exact - asymptotics.earth_form(l, Y))
    assert np.all(np.abs(exact - asymptotics.earth_form(l, Y, corrected=True)) < 0.01 * leading)


def test_debye_and_airy_forms():
    l = np.arange(160, 6000)
    error = np.abs(asymptotics.debye_form(l, Y, corrected=True) - ptamap.sensitivity(l, Y))
    assert error.max() * np.sqrt(2) * Y < 0.0075
    l = np.arange(6400, 6560)
    exact = ptamap.sensitivity(l, Y)
    assert np.abs(asymptotics.airy_form(l, Y) - exact).max() < 0.125 * np.abs(exact).max()


@pytest.mark.parametrize("tolerance", [0.01, 0.1, 0.5])
def test_limiting_forms_keep_their_tolerance_at_the_boundaries(tolerance):
    first, second, third = asymptotics.regime_boundaries(Y, tolerance)
    l = int(first)
    # The first correction, l⁴/(8y²), is a quarter of the tolerance there. Rounding l moves it by up to 7%.
    assert abs(ptamap.sensitivity(l, Y) / asymptotics.earth_form(l, Y) - 1) == pytest.approx(tolerance / 4, rel=0.1)
    l = round(second)
    error = abs(ptamap.sensitivity(l, Y) - asymptotics.debye_form(l, Y)) / asymptotics.debye_envelope(l, Y)
    assert error == pytest.approx(tolerance, rel=0.1)
    assert 60 * asymptotics.resolution_deg(third) == pytest.approx(1.67, abs=0.005)


@pytest.mark.parametrize("y", [1e-3, 0.049, 0.051, 0.7, 3.2, 12.9, 250.0])
def test_auto_power_identity(y):
    l = np.arange(2, 400)
    total = (2 * l + 1) / (4 * np.pi) @ np.abs(radial_response(399, np.array([y]))[:, 0]) ** 2
    assert total == pytest.approx(auto_power(y), rel=1e-9, abs=0)
