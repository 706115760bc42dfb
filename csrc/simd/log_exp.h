/* The logarithm and the exponential of a vector, to a few units in the last place (30 for AVX-512's log near 1).
 *
 * vlog takes numbers under 1e308. Anything below DBL_MIN, and NaN, gives -inf.
 * vexp is 0 below -708, and for NaN, and stops growing at 709. For floats, those limits are -87 and 87. */
#ifndef FASTTOMO_LOG_EXP_H
#define FASTTOMO_LOG_EXP_H

#include "lanes.h"

/* log 2 in two parts. The first has few digits, so its product with an exponent is exact. */
#define LOG2_HIGH 0x1.62e42feep-1
#define LOG2_LOW 0x1.a39ef35793c76p-33
#define LOG2_E 0x1.71547652b82fep0
#define ONE_BITS 0x3ff0000000000000u

#if IS_SINGLE

LANE_FN vec vlog(vec x) {
    /* As for doubles, below. */
    bits one = (bits)splat(1), biased = ((bits)x + (one - 0x3f3504f3u)) >> 23;
    vec m = (vec)((bits)x - (biased << 23) + one);
    vec e = (vec)(biased | (bits)splat(0x1p23f)) - (0x1p23f + 127);
    vec s = (m - 1) / (m + 1), t = s * s;
    vec series = (2.f / 3 + 2.f / 5 * t) + (2.f / 7 + 2.f / 9 * t) * (t * t);
    vec result = e * (float)(LOG2_HIGH + LOG2_LOW) + (2 * s + s * t * series);
    return if_less(splat(FLT_MIN), x, result, splat(-INFINITY));
}

LANE_FN vec vexp(vec x) {
    vec y = vmin(vmax(x, splat(-87)), splat(87));
    vec rounded = y * (float)LOG2_E + 0x1.8p23f, k = rounded - 0x1.8p23f;
    vec r = (y - k * 0x1.62e4p-1f) - k * 0x1.7f7d1cp-20f, r2 = r * r;
    vec series = (1.f / 2 + 1.f / 6 * r) + ((1.f / 24 + 1.f / 120 * r) + (1.f / 720 + 1.f / 5040 * r) * r2) * r2;
    vec result = (1 + (r + r2 * series)) * (vec)(((bits)rounded << 23) + (bits)splat(1));
    return if_less(splat(-87), x, result, splat(0));
}

#elif LANES == 8
/* AVX-512 looks up a table of 16 in one instruction, which shortens the series and saves a division. */

/* At k mod 16, for k = 15 to 30: 15/k as rounded, and minus its logarithm. */
static const double RECIPROCALS[16] = {
    15. / 16, 15. / 17, 15. / 18, 15. / 19, 15. / 20, 15. / 21, 15. / 22, 15. / 23,
    15. / 24, 15. / 25, 15. / 26, 15. / 27, 15. / 28, 15. / 29, 15. / 30, 15. / 15,
};
static const double LOGARITHMS[16] = {
    0.06453852113757118, 0.12516314295400605, 0.1823215567939546, 0.2363887780642304,
    0.2876820724517809, 0.3364722366212129, 0.38299225225610584, 0.4274440148269396,
    0.4700036292457356, 0.5108256237659907, 0.5500463369192721, 0.587786664902119,
    0.6241543090729939, 0.6592456288842639, 0.6931471805599453, 0.0,
};

/* 2^(k/16). */
static const double POWERS[16] = {
    1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
    1.189207115002721, 1.241857812073484, 1.2968395546510096, 1.3542555469368927,
    1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
    1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474,
};

/* The entry that the lowest four bits of `index` name. */
LANE_FN vec look_up(const double *table, vec index) {
    return _mm512_permutex2var_pd(load(table, LANES), (__m512i)index, load(table + LANES, LANES));
}

LANE_FN vec vlog(vec x) {
    /* x = 2^e (k/15) (1 + r), with |r| at most 1/30. */
    vec m = _mm512_getmant_pd(x, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero), k = m * 15 + 0x1.8p52;
    vec r = _mm512_fmadd_pd(m, look_up(RECIPROCALS, k), splat(-1)), r2 = r * r;
    vec series = (1. / 3 * r - 1. / 2)
        + ((1. / 5 * r - 1. / 4) + ((1. / 7 * r - 1. / 6) + (1. / 9 * r - 1. / 8) * r2) * r2) * r2;
    vec result = (_mm512_getexp_pd(x) * (LOG2_HIGH + LOG2_LOW) + look_up(LOGARITHMS, k)) + (r + r2 * series);
    return if_less(splat(DBL_MIN), x, result, splat(-INFINITY));
}

LANE_FN vec vexp(vec x) {
    /* x = k log 2 + r, with k in sixteenths. */
    vec y = vmin(vmax(x, splat(-708)), splat(709));
    vec rounded = y * LOG2_E + 0x1.8p48, k = rounded - 0x1.8p48, power = look_up(POWERS, rounded);
    vec r = (y - k * LOG2_HIGH) - k * LOG2_LOW, r2 = r * r;
    vec series = (1. / 2 + 1. / 6 * r) + ((1. / 24 + 1. / 120 * r) + (1. / 720 + 1. / 5040 * r) * r2) * r2;
    return if_less(splat(-708), x, _mm512_scalef_pd(power + power * (r + r2 * series), k), splat(0));
}

#else

LANE_FN vec vlog(vec x) {
    /* x = m 2^e with m in [1/sqrt 2, sqrt 2), and log m = 2 atanh((m - 1) / (m + 1)). */
    bits biased = ((bits)x + (ONE_BITS - 0x3fe6a09e667f3bcdu)) >> 52;
    vec m = (vec)((bits)x - (biased << 52) + ONE_BITS);
    vec e = (vec)(biased | (bits)splat(0x1p52)) - (0x1p52 + 1023);
    vec s = (m - 1) / (m + 1), t = s * s, t2 = t * t, t4 = t2 * t2;
    vec series = ((2. / 3 + 2. / 5 * t) + (2. / 7 + 2. / 9 * t) * t2)
        + ((2. / 11 + 2. / 13 * t) + (2. / 15 + 2. / 17 * t) * t2 + 2. / 19 * t4) * t4;
    vec result = e * LOG2_HIGH + (2 * s + (s * t * series + e * LOG2_LOW));
    return if_less(splat(DBL_MIN), x, result, splat(-INFINITY));
}

LANE_FN vec vexp(vec x) {
    vec y = vmin(vmax(x, splat(-709)), splat(709));
    vec rounded = y * LOG2_E + 0x1.8p52, k = rounded - 0x1.8p52;
    vec r = (y - k * LOG2_HIGH) - k * LOG2_LOW, r2 = r * r, r4 = r2 * r2;
    vec series = ((1. / 2 + 1. / 6 * r) + (1. / 24 + 1. / 120 * r) * r2)
        + (((1. / 720 + 1. / 5040 * r) + (1. / 40320 + 1. / 362880 * r) * r2)
           + ((1. / 3628800 + 1. / 39916800 * r) + 1. / 479001600 * r2) * r4) * r4;
    vec result = (1 + (r + r2 * series)) * (vec)(((bits)rounded << 52) + ONE_BITS);
    return if_less(splat(-708), x, result, splat(0));
}

#endif
#endif
