def babylonian_grad(x, n=10):
    """Gradient of babylonian with respect to x."""
    t = (1 + x) / 2
    index = n - 1
    t_tape = []
    for _ in range(index):
        t_tape.append(t)
        t = (t + x / t) / 2

    x_bar = 0.0
    t_bar = 1.0
    for t in reversed(t_tape):
        # t = (t + x / t) / 2
        t_bar /= 2
        quotient = t_bar / t
        x_bar += quotient
        t_bar -= quotient * (x / t)
    # t = (1 + x) / 2
    x_bar += t_bar / 2
    return x_bar
