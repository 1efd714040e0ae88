/* Which lanes of a vector are below a bound and not zero, as a bit for each lane; and bits. */
#ifndef WD_LANES_H
#define WD_LANES_H

#include <stdint.h>

#include "simd.h"

static inline int wd_lowest_bit(uint64_t bits) {
#if defined(__GNUC__)
    return __builtin_ctzll(bits);
#else
    int place = 0;
    while (!(bits >> place & 1)) place++;
    return place;
#endif
}

#if defined(__GNUC__) && defined(__x86_64__) && !defined(WD_SCALAR)
#include <immintrin.h>

static inline unsigned wd_below2(const wd_vec2 *v, double bound) {
    return _mm_movemask_pd(_mm_and_pd(_mm_cmplt_pd(*v, _mm_set1_pd(bound)),
                                      _mm_cmpneq_pd(*v, _mm_setzero_pd())));
}
__attribute__((target("avx2"))) static inline unsigned wd_below4(const wd_vec4 *v, double bound) {
    return _mm256_movemask_pd(_mm256_and_pd(_mm256_cmp_pd(*v, _mm256_set1_pd(bound), _CMP_LT_OQ),
                                            _mm256_cmp_pd(*v, _mm256_setzero_pd(), _CMP_NEQ_OQ)));
}
__attribute__((target("avx512f"))) static inline unsigned wd_below8(const wd_vec8 *v, double bound) {
    return _mm512_mask_cmp_pd_mask(_mm512_cmp_pd_mask(*v, _mm512_set1_pd(bound), _CMP_LT_OQ), *v,
                                   _mm512_setzero_pd(), _CMP_NEQ_OQ);
}
#else
static inline unsigned wd_below2(const wd_vec2 *v, double bound) {
    const double *lane = (const double *)v;
    unsigned bits = 0;
    for (unsigned i = 0; i < sizeof(wd_vec2) / sizeof(double); i++)
        bits |= (unsigned)(lane[i] < bound && lane[i] != 0) << i;
    return bits;
}
#define wd_below4 wd_below2
#define wd_below8 wd_below2
#endif

#endif
