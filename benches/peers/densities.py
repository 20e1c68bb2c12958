"""The suite's formulas in vectorised NumPy. Each takes the model's data and gives its function."""

from collections.abc import Callable, Mapping

import numpy as np

from priors import Array

Data = Mapping[str, Array]
Density = Callable[[Array], Array]

LOG_SQRT_TAU = 0.5 * np.log(2 * np.pi)


def logsumexp(parts: Array) -> Array:
    """Over the first axis, which is the fast one to reduce."""
    top = parts.max(axis=0)
    logs: Array = top + np.log(np.exp(parts - top).sum(axis=0))
    return logs


def total(terms: Array) -> Array:
    """For each point, the sum of its terms."""
    sums: Array = terms.sum(axis=1)
    return sums


def normal(x: Array, mean: Array | float, sd: Array | float) -> Array:
    log_density: Array = -0.5 * ((x - mean) / sd) ** 2 - (np.log(sd) + LOG_SQRT_TAU)
    return log_density


def mixture(data: Data) -> Density:
    names = ("weight", "mean_x", "mean_y", "var_x", "var_y", "cov")
    weight, mean_x, mean_y, var_x, var_y, cov = (data[name][:, None] for name in names)
    det = var_x * var_y - cov**2
    height = np.log(weight / (2 * np.pi * np.sqrt(det)))
    xx, xy, yy = var_y / (2 * det), cov / det, var_x / (2 * det)

    def density(x: Array) -> Array:
        dx, dy = x[:, 0] - mean_x, x[:, 1] - mean_y
        return logsumexp(height - xx * dx**2 + xy * dx * dy - yy * dy**2)

    return density


def barrier(data: Data) -> Density:
    smooth = mixture(data)

    def density(x: Array) -> Array:
        r = np.hypot(x[:, 0], x[:, 1])
        step: Array = np.where((r > 5) & (r < 11), 8 * np.floor(r), 0)
        return smooth(x) - step

    return density


def mueller(data: Data) -> Density:
    depth, a, b, c, u0, v0 = (data[name][:, None] for name in "AabcXY")

    def density(x: Array) -> Array:
        u, v = (x[:, 0] - 3.5) / 5, (x[:, 1] + 6.5) / 5
        du, dv = u - u0, v - v0
        wells: Array = (depth * np.exp(a * du**2 + b * du * dv + c * dv**2)).sum(axis=0)
        return -0.1 * (wells + 35.0136 * (u + 0.033923) ** 2 + 59.8399 * (v - 0.465694) ** 2)

    return density


def round_modes(data: Data) -> Density:
    centers, sd = data["centers"].T[:, :, None], data["sd"][:, None]
    height = np.log(data["weight"][:, None]) - len(centers) * (np.log(sd) + LOG_SQRT_TAU)
    curvature = 0.5 / sd**2
    return lambda x: logsumexp(height - curvature * ((x.T[:, None] - centers) ** 2).sum(axis=0))


def mixture5d(data: Data) -> Density:
    white = np.stack([data[f"white{k}"] for k in range(3)])
    centers = data["centers"][:, :, None]
    height = (np.log(data["weight"] / np.sqrt(data["det"])) - 5 * LOG_SQRT_TAU)[:, None]
    return lambda x: logsumexp(height - 0.5 * ((white @ (x.T - centers)) ** 2).sum(axis=1))


def eggbox(_: Data) -> Density:
    return lambda x: (2 + np.cos(x[:, 0] / 2) * np.cos(x[:, 1] / 2)) ** 5


def shells(_: Data) -> Density:
    centers = np.array([[-3.5], [3.5]])

    def density(x: Array) -> Array:
        radii = np.sqrt((x[:, 0] - centers) ** 2 + (x[:, 1:] ** 2).sum(axis=1))
        return logsumexp(normal(radii, 2, 0.1))

    return density


def many_well(_: Data) -> Density:
    def density(x: Array) -> Array:
        a, b = x[:, :4], x[:, 4:]
        squares = a**2
        return total(squares * (6 - squares) + 0.5 * (a - b**2))

    return density


def log_gamma(_: Data) -> Density:
    thirds = np.array([[1 / 3], [2 / 3]])

    def density(x: Array) -> Array:
        s, u = 30 * (x[:, 0] - thirds), 30 * (x[:, 2:6] - 2 / 3)
        pairs = logsumexp(s - np.exp(s)) + logsumexp(normal(x[:, 1], thirds, 1 / 30))
        rest: Array = (u - np.exp(u) + normal(x[:, 6:], 2 / 3, 1 / 30)).sum(axis=1)
        return pairs + rest + float(np.log(30**5 / 4))

    return density


def banana(_: Data) -> Density:
    return lambda x: normal(x[:, 0], 1, 0.5**0.5) + normal(x[:, 1], x[:, 0] ** 2, 200**-0.5)


def faithful(data: Data) -> Density:
    def density(x: Array) -> Array:
        return total(logsumexp(normal(data["eruptions"], x.T[:, :, None], 0.4)) - np.log(2))

    return density


def orbit(time: Array, velocity: Array, error: Array) -> Density:
    def density(x: Array) -> Array:
        period, a, b, offset, jitter = x.T[:, :, None]
        angle = 2 * np.pi / period * time
        curve = offset + a * np.sin(angle) + b * np.cos(angle)
        return total(normal(velocity, curve, np.sqrt(error**2 + jitter**2)))

    return density


def k2_24(data: Data) -> Density:
    return orbit(data["t"] - data["t0"], data["vel"], data["errvel"])


def hd164922(data: Data) -> Density:
    return orbit(data["time"] - data["t0"], data["mnvel"], data["errvel"])


def eccentric_anomaly(mean: Array, eccentricity: Array) -> Array:
    """By Newton's method, from the start of Danby (1987)."""
    anomaly: Array = mean + 0.85 * eccentricity * np.sign(np.sin(mean))
    for _ in range(30):
        miss = anomaly - eccentricity * np.sin(anomaly) - mean
        step = miss / (1 - eccentricity * np.cos(anomaly))
        anomaly -= step
        if np.abs(step).max(initial=0) < 1e-5:
            break
    return anomaly


def eccentric_orbits(data: Data) -> Density:
    apart = data["t"][:, None] - data["t"]
    spots = 3 * np.exp(-2 * np.sin(np.pi * apart / 20) ** 2 - apart**2 / 5000)
    # Along these axes the noise is independent, whatever the jitter.
    variances, axes = np.linalg.eigh(spots + np.diag(data["error"] ** 2))

    def density(x: Array) -> Array:
        period, strength, e, w, phase = np.split(x.T[:-2, :, None], 5)
        scatter, offset = x.T[-2:, :, None]
        anomaly = eccentric_anomaly(2 * np.pi * (data["t"] - 300) / period + phase, e)
        cosine, squeeze = np.cos(anomaly), 1 - e**2
        wobble = np.cos(w) * squeeze * cosine - np.sin(w) * np.sqrt(squeeze) * np.sin(anomaly)
        curve = offset + ((strength - 1) * wobble / (1 - e * cosine)).sum(axis=0)
        sd = np.sqrt(variances + (scatter - 1) ** 2)
        return total(normal((data["velocity"] - curve) @ axes, 0, sd))

    return density


def nile(data: Data) -> Density:
    def density(x: Array) -> Array:
        change, before, after, sd = x.T[:, :, None]
        return total(normal(data["flow"], np.where(data["year"] < change, before, after), sd))

    return density


def galaxies(data: Data) -> Density:
    velocity = data["velocity"] / 1000

    def density(x: Array) -> Array:
        columns = x.T[:, :, None]
        mu, (variance, first, second) = columns[:3], columns[3:]
        weight = np.stack([first, (1 - first) * second, (1 - first) * (1 - second)])
        return total(logsumexp(np.log(weight) + normal(velocity, mu, np.sqrt(variance))))

    return density
