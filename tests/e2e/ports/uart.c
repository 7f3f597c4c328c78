/*
 * For LD_PRELOAD: makes a pseudo-terminal behave as $UART says.
 *
 * "mini" is a Raspberry Pi's mini UART under Linux's 8250 driver. It clears the parity bits, keeps
 * the old rate in place of one that its divisor cannot reach, and reports success.
 * "forbidden" is a device that systemd's DeviceAllow= leaves out.
 */
#define _GNU_SOURCE
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* 250 MHz / 8 / 65535 */
enum { SLOWEST_BAUD = 477 };

/* A pseudo-terminal forgets it. */
static tcflag_t character_size = CS8;

static bool is(const char *kind) {
    const char *wanted = getenv("UART");
    return wanted && !strcmp(wanted, kind);
}

static int open_unless_forbidden(const char *path, int flags, va_list rest) {
    if (is("forbidden") && !strncmp(path, "/dev/pts/", strlen("/dev/pts/"))) {
        errno = EPERM;
        return -1;
    }
    return openat(AT_FDCWD, path, flags, flags & O_CREAT ? va_arg(rest, mode_t) : 0);
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int result = open_unless_forbidden(path, flags, rest);
    va_end(rest);
    return result;
}

int open64(const char *path, int flags, ...) __attribute__((alias("open")));

int ioctl(int descriptor, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    struct termios2 *settings = va_arg(rest, void *);
    va_end(rest);
    if (is("mini") && request == TCSETS2) {
        struct termios2 old, granted = *settings;
        REAL(ioctl)(descriptor, TCGETS2, &old);
        character_size = granted.c_cflag & CSIZE;
        granted.c_cflag &= ~(CSTOPB | PARENB | PARODD | CMSPAR);
        if (granted.c_ospeed < SLOWEST_BAUD)
            granted.c_ispeed = granted.c_ospeed = old.c_ospeed;
        return REAL(ioctl)(descriptor, request, &granted);
    }
    int result = REAL(ioctl)(descriptor, request, settings);
    if (is("mini") && request == TCGETS2 && result == 0)
        settings->c_cflag = (settings->c_cflag & ~CSIZE) | character_size;
    return result;
}
