/* Vector types and run-time dispatch. The loops themselves are Cython: see simd.pxd. */
#ifndef WD_SIMD_H
#define WD_SIMD_H

#if defined(__GNUC__) && !defined(WD_SCALAR)
typedef double wd_vec2 __attribute__((vector_size(16), aligned(8), may_alias));
#else
typedef double wd_vec2; /* compilers without vector extensions get one lane */
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(WD_SCALAR)
typedef double wd_vec4 __attribute__((vector_size(32), aligned(8), may_alias));
typedef double wd_vec8 __attribute__((vector_size(64), aligned(8), may_alias));
/* flatten pulls the generic loops into the function that has the wider instructions. */
#define WD_AVX2 __attribute__((target("avx2,fma"), flatten)) void
#define WD_AVX512 __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,fma"), flatten)) void
static inline int wd_widest_isa(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
}
#else
typedef wd_vec2 wd_vec4;
typedef wd_vec2 wd_vec8;
#define WD_AVX2 void
#define WD_AVX512 void
static inline int wd_widest_isa(void) { return 0; }
#endif

static const double wd_zeros[8] = {0, 0, 0, 0, 0, 0, 0, 0};
static const double wd_ones[8] = {1, 1, 1, 1, 1, 1, 1, 1};

#if defined(__GNUC__)
#define wd_prefetch(address) __builtin_prefetch(address)
#define wd_prefetch_far(address) __builtin_prefetch(address, 0, 2) /* to the second cache only */
#else
#define wd_prefetch(address) ((void)0)
#define wd_prefetch_far(address) ((void)0)
#endif

/* Another thread raises the flag, so the read must not be hoisted out of a loop. */
static inline int wd_stopped(const int *flag) { return *(const volatile int *)flag; }

#endif
