"""A network learns to aim a trebuchet in wind, by differentiating through the solver of the flight."""

import math

import numpy as np
from running import adam, panels, parse_options, save

from s2sad import grad

GRAVITY, DRAG, STONE, STEP = 9.81, 0.002, 20.0, 0.1


def launch(counterweight, angle):
    """The stone takes a part of the energy of the counterweight, which falls further at a flatter release."""
    drop = 1.2 * (1 + math.cos(angle))
    speed = math.sqrt(2 * GRAVITY * drop * counterweight / (STONE + 0.01 * counterweight))
    return 0.0, 6.0, speed * math.cos(angle), speed * math.sin(angle)


def acceleration(vx, vy, wind):
    braking = DRAG * math.hypot(vx - wind, vy)
    return -braking * (vx - wind), -GRAVITY - braking * vy


def advance(x, y, vx, vy, wind):
    """One step of the midpoint rule."""
    ax, ay = acceleration(vx, vy, wind)
    mx, my = vx + STEP / 2 * ax, vy + STEP / 2 * ay
    ax, ay = acceleration(mx, my, wind)
    return x + STEP * mx, y + STEP * my, vx + STEP * ax, vy + STEP * ay


def distance(counterweight, angle, wind):
    """How many steps the flight takes depends on the shot."""
    x, y, vx, vy = launch(counterweight, angle)
    while y > 0.0:
        x, y, vx, vy = advance(x, y, vx, vy, wind)
    return x - y * vx / vy


def aim(weights, wind, target):
    hidden, bias, output = weights
    control = output @ np.tanh(hidden @ np.array([wind / 10, (target - 80) / 40]) + bias)
    return 500 * math.exp(control[0]), math.pi / 4 + 0.4 * math.tanh(control[1])


def mean_square_miss(weights, winds, targets):
    total = 0.0
    for wind, target in zip(winds, targets, strict=True):
        counterweight, angle = aim(weights, wind, target)
        total += (distance(counterweight, angle, wind) - target) ** 2
    return total / len(winds)


def draw_flight(axes, weights, wind, target):
    path = [launch(*aim(weights, wind, target))]
    while path[-1][1] > 0.0:
        path.append(advance(*path[-1], wind))
    (line,) = axes.plot(*np.transpose(path)[:2], label=f"wind {wind:+} m/s")
    axes.plot(target, 0, "x", color=line.get_color(), clip_on=False)


def main():
    options, rng = parse_options(__doc__), np.random.default_rng(0)
    slope = grad(mean_square_miss, jit=options.jit)

    def shots(count):
        return rng.uniform(-10, 10, count), rng.uniform(40, 120, count)

    start = rng.normal(size=(12, 2)) / 2, rng.normal(size=12) / 2, np.zeros((2, 12))
    history = [start, *adam(lambda w: slope(w, *shots(8)), start, 100 if options.quick else 1500, 0.02)]
    trial, steps = shots(40), np.linspace(0, len(history) - 1, 21, dtype=int)
    misses = [math.sqrt(mean_square_miss(history[k], *trial)) for k in steps]
    print(f"miss before: {misses[0]:.2f} m\nmiss after: {misses[-1]:.2f} m")

    figure, (left, right) = panels(2)
    left.semilogy(steps, misses)
    left.set(xlabel="training step", ylabel="RMS miss on new shots (m)")
    for wind, target in ((8, 50), (-8, 80), (0, 110)):
        draw_flight(right, history[-1], wind, target)
    right.set(xlabel="distance (m)", ylabel="height (m)", ylim=(0, None))
    right.legend()
    save(figure, options)


if __name__ == "__main__":
    main()
