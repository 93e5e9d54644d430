"""scipy.special."""

import math

import numpy as np
from scipy import special as sp

from rule_cases import Case, numbers, parts, signed
from rule_cases.elementwise import INF, on_complex, slopes

POSITIVE, SIGNED, COLUMN = numbers(3, low=0.3, high=3.0), signed(3), numbers(2, 1, low=0.5, high=4.0)
UNIT, MATRIX = numbers(3, low=0.05, high=0.95), signed(2, 3)
DEGREES = np.array([[0], [1], [4]])

ANYWHERE = [
    sp.exp2, sp.exp10, sp.expm1, sp.cosm1, sp.cbrt, sp.sindg, sp.cosdg, sp.tandg, sp.cotdg, sp.expit,
    sp.log_expit, sp.softplus, sp.erf, sp.erfc, sp.erfi, sp.erfcx, sp.dawsn, sp.ndtr, sp.log_ndtr, sp.gamma,
    sp.gammaln, sp.rgamma, sp.psi, sp.expi, sp.exprel, sp.wrightomega, sp.j0, sp.j1, sp.i0, sp.i1, sp.i0e,
    sp.i1e, sp.airy, sp.fresnel, sp.sici, sp.shichi, sp.softmax, sp.log_softmax, sp.logsumexp,
]  # fmt: skip
ON_THE_RIGHT = [
    sp.log1p, sp.entr, sp.loggamma, sp.exp1, sp.spence, sp.y0, sp.y1, sp.k0, sp.k1, sp.k0e, sp.k1e,
]  # fmt: skip
BINARY = [
    sp.powm1, sp.xlogy, sp.xlog1py, sp.rel_entr, sp.kl_div, sp.huber, sp.pseudo_huber, sp.owens_t, sp.beta,
    sp.betaln, sp.binom, sp.poch, sp.gammainc, sp.gammaincc, sp.stdtr, sp.chdtr, sp.chdtrc, sp.boxcox,
    sp.boxcox1p, sp.inv_boxcox, sp.inv_boxcox1p,
]  # fmt: skip
OF_ORDER = [sp.jv, sp.yv, sp.iv, sp.kv, sp.jve, sp.yve, sp.ive, sp.kve, sp.struve, sp.modstruve, sp.hyp0f1]
OF_DEGREE = [
    sp.yn, sp.kn, sp.expn, sp.polygamma, sp.pdtr, sp.pdtrc, sp.spherical_jn, sp.spherical_yn, sp.spherical_in,
    sp.spherical_kn, sp.eval_legendre, sp.eval_chebyt, sp.eval_chebyu, sp.eval_hermite, sp.eval_hermitenorm,
    sp.eval_laguerre,
]  # fmt: skip


def complex_of_order(function):
    return Case(
        lambda x, y: parts(function(1.3, x + 1j * y)),
        SIGNED,
        signed(2, 1),
        covers=[function],
        name=f"complex_{function.__name__}",
    )


CASES = [
    *(Case(function, SIGNED) for function in ANYWHERE),
    *(Case(function, POSITIVE) for function in ON_THE_RIGHT),
    *(Case(f, UNIT) for f in (sp.logit, sp.erfinv, sp.erfcinv, sp.ndtri, sp.ellipk, sp.ellipe, sp.ellipkm1)),
    *map(on_complex, [sp.wofz, sp.erf, sp.erfcx, sp.dawsn, sp.lambertw, sp.log_ndtr, sp.exp1]),
    *(Case(function, COLUMN, POSITIVE) for function in BINARY),
    *(Case(function, COLUMN, POSITIVE, wrt=1) for function in OF_ORDER),
    *(Case(function, DEGREES, POSITIVE) for function in OF_DEGREE),
    *map(complex_of_order, [sp.jve, sp.yve, sp.ive, sp.hankel1, sp.hankel2, sp.hankel1e, sp.hankel2e]),
    *(Case(f, COLUMN, UNIT) for f in (sp.gammaincinv, sp.gammainccinv, sp.stdtrit, sp.chdtri)),
    *(Case(f, COLUMN, 1.7, UNIT) for f in (sp.betainc, sp.betaincc, sp.betaincinv, sp.betainccinv)),
    *(Case(function, COLUMN, 3.7, UNIT) for function in (sp.fdtr, sp.fdtrc, sp.fdtri)),
    *(Case(function, 3 * SIGNED, 0.6) for function in (sp.ellipkinc, sp.ellipeinc, sp.ellipj)),
    Case(sp.ndtri_exp, -POSITIVE),
    Case(sp.zeta, 2.5, POSITIVE, wrt=1),
    Case(sp.hyp1f1, 0.7, 1.9, SIGNED, wrt=2),
    Case(sp.hyperu, 0.7, 2.0, POSITIVE, wrt=2),
    Case(sp.hyp2f1, 0.7, 1.2, 2.3, UNIT / 2, wrt=3),
    Case(sp.eval_jacobi, DEGREES, 0.7, 1.2, SIGNED, wrt=3),
    Case(sp.eval_gegenbauer, DEGREES, 0.7, SIGNED, wrt=2),
    Case(sp.eval_genlaguerre, DEGREES, 0.7, SIGNED, wrt=2),
    Case(sp.multigammaln, 1 + POSITIVE, 3),
    Case(sp.voigt_profile, SIGNED, COLUMN, 0.4),
    Case(lambda z: parts(sp.lambertw(z, k=-1)), -UNIT / 3),
    Case(lambda z: sp.spherical_jn(2, z, derivative=True), POSITIVE),
    Case(lambda a: (sp.softmax(a, axis=0), sp.log_softmax(a, 1), sp.logsumexp(a, 1, keepdims=True)), MATRIX),
    Case(lambda a, b: sp.logsumexp(a, axis=-1, b=b, return_sign=True), MATRIX, SIGNED),
    # Where the usual formula is 0 / 0, or the rule changes from one formula to another
    Case(lambda x: (sp.j1(x), sp.i1(x), sp.exprel(x), sp.spence(1 + x), sp.spherical_jn(1, x + 1)), 0.0),
    Case(lambda m: (sp.ellipk(m), sp.ellipe(m), sp.ellipkm1(1 - m)), 0.0),
    Case(lambda phi, m: (sp.ellipkinc(phi, m), sp.ellipeinc(phi, m)), 4.1, np.array([0.0, 1e-12, 0.0099])),
    Case(lambda u: (sp.ellipj(u, 0.0), sp.ellipj(u, 1.0)), 0.7),
    Case(sp.rgamma, np.array([0.0, -2.0, 0.25])),
    Case(sp.log_ndtr, np.array([-30.0, -5.0, 0.0, 50.0])),
    Case(sp.boxcox, POSITIVE, 0.0),
    Case(sp.stdtr, 3.0, 0.0),
    Case(sp.gammainc, np.array([0.05, 400.0, 400.0]), np.array([0.3, 400.0, 430.0])),
    Case(sp.betainc, np.array([0.1, 90.0]), np.array([0.2, 60.0]), np.array([0.4, 0.55])),
    Case(lambda x, gamma: sp.voigt_profile(x, 0.0, gamma), SIGNED, 0.4),
    slopes(lambda a: sp.gammainc(a, np.array([0.0, INF])), [2.0, 2.0], [0.0, 0.0]),
    slopes(sp.log_ndtr, [-1e9], [1e9]),
    slopes(sp.erfcx, [1e9], [-1e-18 / math.sqrt(math.pi)]),
    slopes(sp.expit, [-800.0, 40.0], [0.0, math.exp(-40)]),
    slopes(sp.logsumexp, [-INF, 1000.0, 1000.0], [0.0, 0.5, 0.5]),
    slopes(lambda a: sp.logsumexp(a, b=np.array([0.0, 1.0])), [1000.0, 1.0], [0.0, 1.0]),
    slopes(lambda y: sp.xlogy(np.array([0.0, 1.0]), y), [0.0, 2.0], [0.0, 0.5]),
]
