/* What the optional C libraries share. setup.py builds them, and native.py loads them. */

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

#include <stdlib.h> /* which defines __GLIBC__ */

/* Compiles a function once for each width of vector, among which the loader chooses. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("avx512f", "avx2", "default"), flatten))
#else
#define FOR_EACH_PROCESSOR
#endif
