/* Preloaded, this counts a program's work, which no load on the machine changes. At the end it
 * writes the counts to standard error, as JSON. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <sys/stat.h>

static unsigned long allocations, comparisons, look_ups;

void *__libc_malloc(size_t size);

void *malloc(size_t size) {
    allocations++;
    return __libc_malloc(size);
}

int memcmp(const void *one, const void *other, size_t length) {
    const volatile unsigned char *a = one, *b = other;
    comparisons++;
    for (size_t at = 0; at < length; at++)
        if (a[at] != b[at])
            return a[at] - b[at];
    return 0;
}

int bcmp(const void *one, const void *other, size_t length) {
    return memcmp(one, other, length);
}

int statx(int folder, const char *path, int flags, unsigned mask, struct statx *found) {
    static __typeof__(statx) *real;
    if (!real)
        real = dlsym(RTLD_NEXT, "statx");
    look_ups++;
    return real(folder, path, flags, mask, found);
}

__attribute__((destructor)) static void report(void) {
    fprintf(stderr, "{\"allocations\":%lu,\"comparisons\":%lu,\"look-ups\":%lu}\n", allocations,
            comparisons, look_ups);
}
