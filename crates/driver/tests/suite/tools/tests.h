// What the tests' C code needs from every platform, under one name. It comes before each driver.

#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// `long` is narrower on Windows.
typedef long long i64;

#ifdef _WIN32
// Declared here because <windows.h> takes longer to compile than any test.
unsigned short RtlCaptureStackBackTrace(unsigned long, unsigned long, void **, unsigned long *);
void *AddVectoredExceptionHandler(unsigned long, long (*)(unsigned **const *));
#define backtrace(frames, most) RtlCaptureStackBackTrace(0, most, frames, 0)
#else
#include <execinfo.h>
#endif

#ifdef CATCHES_TRAPS
#ifdef _WIN32
static void *recovery[5];

// The first pointer is to the exception's code: an illegal instruction, a breakpoint or a division by zero.
static long on_trap(unsigned **const *exception) {
    unsigned code = *(unsigned *)*exception;
    if (code == 0xc000001d || code == 0x80000003 || code == 0xc0000094) __builtin_longjmp(recovery, 1);
    return 0;
}

#define HAS_TRAPPED (AddVectoredExceptionHandler(1, on_trap), __builtin_setjmp(recovery))
#else
#include <setjmp.h>
#include <signal.h>

static sigjmp_buf recovery;

static void on_trap(int signal) { siglongjmp(recovery, 1); }

#define HAS_TRAPPED (signal(SIGILL, on_trap), signal(SIGTRAP, on_trap), signal(SIGFPE, on_trap), sigsetjmp(recovery, 1))
#endif

// Calls `function`, and prints "returned N" or "trapped". Any other fault ends the program.
__attribute__((noinline)) static void attempt(int (*function)(void)) {
    if (HAS_TRAPPED) puts("trapped");
    else printf("returned %d\n", function());
    fflush(stdout);
}
#endif
