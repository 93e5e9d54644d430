import math


def griewank_grad(x1, x2):
    """Gradient of griewank with respect to x1 and x2."""
    ratio = x1 / x2
    exp_x2 = math.exp(x2)
    gap = ratio - exp_x2

    # return (math.sin(ratio) + gap) * gap
    gap_bar = math.sin(ratio) + gap + gap
    ratio_bar = gap * math.cos(ratio)
    # gap = ratio - math.exp(x2)
    ratio_bar += gap_bar
    x2_bar = -gap_bar * exp_x2
    # ratio = x1 / x2
    x1_bar = ratio_bar / x2
    x2_bar -= x1_bar * ratio
    return x1_bar, x2_bar
