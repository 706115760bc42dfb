/* Arithmetic on a vector of particles, in the GCC and Clang vector extensions.
 *
 * A `vec` holds one double for each of LANES particles, and takes + - * / like a double.
 * The compiler's flags choose the width. Nothing here calls libm or changes the floating-point mode. */
#ifndef FASTTOMO_LANES_H
#define FASTTOMO_LANES_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#define LANE_FN static inline __attribute__((always_inline, unused))
#define WIDE (LANES == 8 ? 4 : 2) /* the columns of a matrix tile: AVX-512 has twice the registers */

/* A return type for Cython functions whose constant arguments must reach their loops. */
#define always_inline_void inline __attribute__((always_inline)) void

#define EACH_LANE(l) for (int l = 0; l < LANES; l++)

typedef double vec __attribute__((vector_size(8 * LANES), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), may_alias));

LANE_FN vec splat(double x) { return x - (vec){0}; }

/* Load `count` doubles, or LANES if there are more. Spare lanes repeat the last, so they stay well behaved. */
LANE_FN vec load(const double *source, ptrdiff_t count) {
    vec v;
    if (__builtin_expect(count >= LANES, 1)) memcpy(&v, source, sizeof v);
    else EACH_LANE(l) v[l] = source[l < count ? l : count - 1];
    return v;
}

LANE_FN void store(double *target, vec v, ptrdiff_t count) {
    if (__builtin_expect(count >= LANES, 1)) memcpy(target, &v, sizeof v);
    else for (int l = 0; l < count; l++) target[l] = v[l];
}

/* Start fetching the memory `ahead` bytes on. It may lie outside the array, so the address is summed as an integer. */
LANE_FN void prefetch(const void *place, size_t ahead) { __builtin_prefetch((const void *)((uintptr_t)place + ahead)); }

/* Load and store for particles that lie `stride` doubles apart. */
LANE_FN vec load_strided(const double *source, ptrdiff_t stride, ptrdiff_t count) {
    vec v;
    if (__builtin_expect(count >= LANES, 1)) EACH_LANE(l) v[l] = source[l * stride];
    else EACH_LANE(l) v[l] = source[(l < count ? l : count - 1) * stride];
    return v;
}

LANE_FN void store_strided(double *target, ptrdiff_t stride, vec v, ptrdiff_t count) {
    if (__builtin_expect(count >= LANES, 1)) EACH_LANE(l) target[l * stride] = v[l];
    else for (int l = 0; l < count; l++) target[l * stride] = v[l];
}

/* a < b ? yes : no. A NaN gives `no`. */
LANE_FN vec if_less(vec a, vec b, vec yes, vec no) {
#if LANES == 8
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes);
#else
    bits mask = (bits)(a < b);
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
#endif
}

LANE_FN int all_less(vec a, vec b) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ) == 0xff;
#else
    bits mask = (bits)(a < b);
    uint64_t all = 1;
    EACH_LANE(l) all &= mask[l];
    return (int)all;
#endif
}

/* If `a` is NaN, these two give `b`. */
#if LANES == 8
LANE_FN vec vmax(vec a, vec b) { return _mm512_max_pd(a, b); }
LANE_FN vec vmin(vec a, vec b) { return _mm512_min_pd(a, b); }
#elif LANES == 4
LANE_FN vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
LANE_FN vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
#else
LANE_FN vec vmax(vec a, vec b) { return if_less(b, a, a, b); }
LANE_FN vec vmin(vec a, vec b) { return if_less(a, b, a, b); }
#endif
LANE_FN vec vabs(vec a) { return (vec)((bits)a & (UINT64_MAX >> 1)); }

/* Store the ceilings as integers. Adding 1.5 * 2^52 rounds a number into the low bits of the sum. */
LANE_FN void store_ceiling(int64_t *target, vec v) {
    vec magic = splat(0x1.8p52), sum = v + magic;
    bits whole = (bits)if_less(sum - magic, v, sum + 1, sum) - (bits)magic;
    memcpy(target, &whole, sizeof whole);
}

/* `v` in the first `count` lanes, and zero in the spare ones. */
LANE_FN vec first_lanes(vec v, ptrdiff_t count) {
    if (__builtin_expect(count < LANES, 0)) EACH_LANE(l) if (l >= count) v[l] = 0;
    return v;
}

LANE_FN double lane_sum(vec v) {
    double total = 0;
    EACH_LANE(l) total += v[l];
    return total;
}

LANE_FN double lane_max(vec v) {
    double top = v[0];
    EACH_LANE(l) top = v[l] > top ? v[l] : top;
    return top;
}

LANE_FN vec vsqrt(vec v) {
#if LANES == 8
    return _mm512_sqrt_pd(v);
#elif LANES == 4
    return _mm256_sqrt_pd(v);
#elif defined(__SSE2__)
    return _mm_sqrt_pd(v);
#else
    EACH_LANE(l) v[l] = __builtin_sqrt(v[l]);
    return v;
#endif
}

#endif
