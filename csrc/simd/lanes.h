/* Arithmetic on a vector of particles, in the GCC and Clang vector extensions.
 *
 * A `vec` holds one `real` for each of LANES particles, and takes + - * / like a number.
 * The compiler's flags choose the width. With SINGLE, a real is a float, and there are twice the lanes.
 * Arrays in memory hold doubles either way. Nothing here calls libm. */
#ifndef FASTTOMO_LANES_H
#define FASTTOMO_LANES_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#ifdef SINGLE
#define IS_SINGLE 1
#define LANES (VECTOR_BYTES / 4)
#define OF_REALS(intrinsic) intrinsic##_ps
#define COMPARE _mm512_cmp_ps_mask
typedef float real;
typedef uint32_t word;
#else
#define IS_SINGLE 0
#define LANES (VECTOR_BYTES / 8)
#define OF_REALS(intrinsic) intrinsic##_pd
#define COMPARE _mm512_cmp_pd_mask
typedef double real;
typedef uint64_t word;
#endif

/* A floor or a tolerance that depends on the precision. */
#define by_precision(for_double, for_single) ((real)(IS_SINGLE ? (for_single) : (for_double)))

#define LANE_FN static inline __attribute__((always_inline, unused))
#define WIDE (VECTOR_BYTES == 64 ? 4 : 2) /* the columns of a matrix tile: AVX-512 has twice the registers */

/* A return type for Cython functions whose constant arguments must reach their loops. */
#define always_inline_void inline __attribute__((always_inline)) void

#define EACH_LANE(l) for (int l = 0; l < LANES; l++)

typedef real vec __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef word bits __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef double doubles __attribute__((vector_size(8 * LANES), may_alias, aligned(8)));

LANE_FN vec splat(real x) { return x - (vec){0}; }

/* Load `count` doubles, or LANES if there are more. Spare lanes repeat the last, so they stay well behaved. */
LANE_FN vec load(const double *source, ptrdiff_t count) {
    vec v;
    if (__builtin_expect(count >= LANES, 1)) v = __builtin_convertvector(*(const doubles *)source, vec);
    else EACH_LANE(l) v[l] = source[l < count ? l : count - 1];
    return v;
}

LANE_FN void store(double *target, vec v, ptrdiff_t count) {
    if (__builtin_expect(count >= LANES, 1)) *(doubles *)target = __builtin_convertvector(v, doubles);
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
#if VECTOR_BYTES == 64
    return OF_REALS(_mm512_mask_blend)(COMPARE(a, b, _CMP_LT_OQ), no, yes);
#else
    bits mask = (bits)(a < b);
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
#endif
}

LANE_FN int all_less(vec a, vec b) {
#if VECTOR_BYTES == 64
    return COMPARE(a, b, _CMP_LT_OQ) == (1 << LANES) - 1;
#else
    bits mask = (bits)(a < b);
    word all = 1;
    EACH_LANE(l) all &= mask[l];
    return (int)all;
#endif
}

/* If `a` is NaN, these two give `b`. */
#if VECTOR_BYTES == 64
LANE_FN vec vmax(vec a, vec b) { return OF_REALS(_mm512_max)(a, b); }
LANE_FN vec vmin(vec a, vec b) { return OF_REALS(_mm512_min)(a, b); }
#elif VECTOR_BYTES == 32
LANE_FN vec vmax(vec a, vec b) { return OF_REALS(_mm256_max)(a, b); }
LANE_FN vec vmin(vec a, vec b) { return OF_REALS(_mm256_min)(a, b); }
#else
LANE_FN vec vmax(vec a, vec b) { return if_less(b, a, a, b); }
LANE_FN vec vmin(vec a, vec b) { return if_less(a, b, a, b); }
#endif
LANE_FN vec vabs(vec a) { return (vec)((bits)a & ((word)-1 >> 1)); }

/* Store the ceilings as integers. Adding 1.5 * 2^52, or 2^23, rounds a number into the low bits of the sum. */
LANE_FN void store_ceiling(int64_t *target, vec v) {
    vec magic = splat(by_precision(0x1.8p52, 0x1.8p23)), sum = v + magic;
    bits whole = (bits)if_less(sum - magic, v, sum + 1, sum) - (bits)magic;
    EACH_LANE(l) target[l] = whole[l];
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
#if VECTOR_BYTES == 64
    return OF_REALS(_mm512_sqrt)(v);
#elif VECTOR_BYTES == 32
    return OF_REALS(_mm256_sqrt)(v);
#elif defined(__SSE2__)
    return OF_REALS(_mm_sqrt)(v);
#else
    EACH_LANE(l) v[l] = __builtin_sqrt(v[l]);
    return v;
#endif
}

/* Floats often underflow, and x86 takes a hundred cycles over each such number. This thread flushes them to zero
 * until `restore_mode` is given the result. Doubles are left alone. */
#if IS_SINGLE && defined(__SSE2__)
LANE_FN unsigned flush_to_zero(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
LANE_FN void restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
LANE_FN unsigned flush_to_zero(void) { return 0; }
LANE_FN void restore_mode(unsigned mode) { (void)mode; }
#endif

#endif
