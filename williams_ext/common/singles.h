/* Vectors of single-precision floats, as wide in bytes as those of simd.h. See singles.pxd. */
#ifndef WD_SINGLES_H
#define WD_SINGLES_H

#include "simd.h"

#if defined(__GNUC__) && !defined(WD_SCALAR)
typedef float wd_single4 __attribute__((vector_size(16), aligned(4), may_alias));
#else
typedef float wd_single4;
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(WD_SCALAR)
#include <immintrin.h>

typedef float wd_single8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef float wd_single16 __attribute__((vector_size(64), aligned(4), may_alias));

static inline void wd_invert4(wd_single4 *v) { *v = _mm_rcp_ps(*v); }
__attribute__((target("avx2"))) static inline void wd_invert8(wd_single8 *v) {
    *v = _mm256_rcp_ps(*v);
}
__attribute__((target("avx512f"))) static inline void wd_invert16(wd_single16 *v) {
    *v = _mm512_rcp14_ps(*v);
}

static inline void wd_larger4(wd_single4 *v, const wd_single4 *w) { *v = _mm_max_ps(*v, *w); }
static inline void wd_smaller4(wd_single4 *v, const wd_single4 *w) { *v = _mm_min_ps(*v, *w); }
__attribute__((target("avx2"))) static inline void wd_larger8(wd_single8 *v, const wd_single8 *w) {
    *v = _mm256_max_ps(*v, *w);
}
__attribute__((target("avx2"))) static inline void wd_smaller8(wd_single8 *v, const wd_single8 *w) {
    *v = _mm256_min_ps(*v, *w);
}

/* Each lane holds two 16-bit whole numbers in the factors, and a 32-bit one in the total.
   The addition is assembly because GCC copies a register at every cast of the total. */
__attribute__((target("avx2"))) static inline void wd_add_packed_products8(
    wd_single8 *total, const wd_single8 *lanes, const float *shared) {
    __m256i products = _mm256_madd_epi16((__m256i)*lanes, (__m256i)_mm256_broadcast_ss(shared));
    __m256 sum = *total;
    __asm__("vpaddd %1, %0, %0" : "+x"(sum) : "x"(products));
    *total = sum;
}
__attribute__((target("avx2"))) static inline void wd_integers_to_floats8(wd_single8 *v) {
    *v = _mm256_cvtepi32_ps((__m256i)*v);
}
__attribute__((target("avx512f,avx512bw"))) static inline void wd_add_packed_products16(
    wd_single16 *total, const wd_single16 *lanes, const float *shared) {
    __m512i products = _mm512_madd_epi16((__m512i)*lanes, (__m512i)_mm512_set1_ps(*shared));
    __m512 sum = *total;
    __asm__("vpaddd %1, %0, %0" : "+v"(sum) : "v"(products));
    *total = sum;
}
__attribute__((target("avx512f"))) static inline void wd_integers_to_floats16(wd_single16 *v) {
    *v = _mm512_cvtepi32_ps((__m512i)*v);
}

/* A subnormal result costs x86 over a hundred cycles. The mode belongs to the calling thread. */
static inline unsigned wd_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
static inline void wd_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
typedef wd_single4 wd_single8;
typedef wd_single4 wd_single16;

static inline void wd_invert4(wd_single4 *v) { *v = 1.0f / *v; }
static inline void wd_larger4(wd_single4 *v, const wd_single4 *w) {
    float *a = (float *)v;
    const float *b = (const float *)w;
    for (unsigned i = 0; i < sizeof(*v) / sizeof(float); i++) a[i] = a[i] > b[i] ? a[i] : b[i];
}
static inline void wd_smaller4(wd_single4 *v, const wd_single4 *w) {
    float *a = (float *)v;
    const float *b = (const float *)w;
    for (unsigned i = 0; i < sizeof(*v) / sizeof(float); i++) a[i] = a[i] < b[i] ? a[i] : b[i];
}
#define wd_larger8 wd_larger4
#define wd_smaller8 wd_smaller4
#define wd_invert8 wd_invert4
#define wd_invert16 wd_invert4
#define wd_add_packed_products8(total, lanes, shared) ((void)0) /* only x86 packs */
#define wd_add_packed_products16 wd_add_packed_products8
#define wd_integers_to_floats8(v) ((void)0)
#define wd_integers_to_floats16 wd_integers_to_floats8
static inline unsigned wd_flush_subnormals(void) { return 0; }
static inline void wd_restore_mode(unsigned mode) { (void)mode; }
#endif

#endif
