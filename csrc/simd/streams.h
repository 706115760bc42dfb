/* Random numbers for a vector of particles.
 *
 * Each particle has a xoshiro256+ stream (Blackman and Vigna), seeded by SplitMix64 from a key and the
 * particle's index. So its draws depend neither on the thread nor on the lane that it falls in. */
#ifndef FASTTOMO_STREAMS_H
#define FASTTOMO_STREAMS_H

#include "log_exp.h"

typedef struct { bits word[4]; } Stream;

LANE_FN void open_stream(Stream *stream, uint64_t key, ptrdiff_t first_particle) {
    bits counter;
    EACH_LANE(l) counter[l] = 4 * (uint64_t)(first_particle + l);
    for (unsigned i = 0; i < 4; i++) {
        bits z = key + (counter + i) * 0x9e3779b97f4a7c15u;
        z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
        z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
        stream->word[i] = z ^ (z >> 31);
    }
}

/* Uniform, strictly between 0 and 1. */
LANE_FN vec uniform(Stream *stream) {
    bits *w = stream->word, drawn = w[0] + w[3], shifted = w[1] << 17;
    w[2] ^= w[0];
    w[3] ^= w[1];
    w[1] ^= w[2];
    w[0] ^= w[3];
    w[2] ^= shifted;
    w[3] = (w[3] << 45) | (w[3] >> 19);
    return (vec)((drawn >> 12) | ONE_BITS) - (1 - 0x1p-53);
}

/* The cosine and sine of 2 pi (u - 1/2): a series for a quarter of the angle, doubled twice. */
LANE_FN void phase_of(vec u, vec *cosine, vec *sine) {
    vec x = (u - 0.5) * 0x1.921fb54442d18p0, t = x * x, t2 = t * t, t4 = t2 * t2;
    vec s = x * (((1 - 1. / 6 * t) + (1. / 120 - 1. / 5040 * t) * t2)
        + ((1. / 362880 - 1. / 39916800 * t) + (1. / 6227020800 - 1. / 1307674368000 * t) * t2) * t4);
    vec c = ((1 - 1. / 2 * t) + (1. / 24 - 1. / 720 * t) * t2)
        + ((1. / 40320 - 1. / 3628800 * t) + (1. / 479001600 - 1. / 87178291200 * t) * t2
           + 1. / 20922789888000 * t4) * t4;
    vec c2 = (c - s) * (c + s), s2 = 2 * s * c;
    *cosine = (c2 - s2) * (c2 + s2);
    *sine = 2 * s2 * c2;
}

LANE_FN void random_phase(Stream *stream, vec *cosine, vec *sine) { phase_of(uniform(stream), cosine, sine); }

/* Standard normals, two at a time by the Box-Muller transform. Short loops let the processor overlap many pairs. */
static inline void fill_normal(Stream *stream, vec *out, int count) {
    int paired = count - count % 2;
    Stream local = *stream;
    for (int i = 0; i < paired; i++) out[i] = uniform(&local);
    for (int i = 0; i < paired; i += 2) out[i] = -2 * vlog(out[i]);
    for (int i = 0; i < paired; i += 2) {
        vec radius = vsqrt(out[i]), cosine, sine;
        phase_of(out[i + 1], &cosine, &sine);
        out[i] = radius * cosine;
        out[i + 1] = radius * sine;
    }
    if (paired < count) {
        vec radius = vsqrt(-2 * vlog(uniform(&local))), cosine, sine;
        random_phase(&local, &cosine, &sine);
        out[paired] = radius * cosine;
    }
    *stream = local;
}

/* Gamma-distributed with a whole shape: a sum of exponentials. A product of 16 uniforms cannot underflow. */
static inline vec random_gamma(Stream *stream, int shape) {
    Stream local = *stream;
    vec total = splat(0);
    for (int first = 0; first < shape; first += 16) {
        vec product = splat(1);
        for (int i = first; i < first + 16 && i < shape; i++) product *= uniform(&local);
        total -= vlog(product);
    }
    *stream = local;
    return total;
}

#endif
