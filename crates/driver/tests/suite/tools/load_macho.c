// Runs a Mach-O executable for Apple silicon on AArch64 Linux: load_macho PROGRAM [ARGUMENTS].
//
// It does dyld's work for a program with chained fixups: maps the segments, binds imports, makes thread-locals and runs
// constructors. The import `_NAME` is `apple_NAME` below, or else glibc's `NAME`. So the program's own code, calling
// convention and relocations are Apple's, and its C library is not.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { LC_SEGMENT_64 = 0x19 };
static const uint32_t LC_MAIN = 0x80000028, LC_DYLD_CHAINED_FIXUPS = 0x80000034;
enum { TERM_POINTERS = 0xa, THREAD_DATA = 0x11, THREAD_ZEROS = 0x12, INIT_OFFSETS = 0x16 };
enum { PAGE = 16384, CHAINED_PTR_64 = 2, NO_CHAIN = 0xffff };

typedef struct { uint32_t magic, cpu, subtype, kind, commands, size, flags, reserved; } Header;
typedef struct { uint32_t kind, size; } Command;
typedef struct { char name[16], segment[16]; uint64_t address, size; uint32_t offset, align, skipped[2], flags, reserved[3]; } Section;
typedef struct {
    Command command;
    char name[16];
    uint64_t address, size, offset, file_size;
    uint32_t most_access, access, count, flags;
    Section sections[];
} Segment;
typedef struct { uint32_t version, starts, imports, names, count, import_format, name_format; } Fixups;
typedef struct { uint32_t size; uint16_t page_size, format; uint64_t offset; uint32_t unused; uint16_t pages, first[]; } Starts;

static char *base, *thread_image;
static uint64_t linked_base, thread_size;
__attribute__((used)) static __thread char *thread_copy;

static void fail(const char *problem, const char *detail) {
    fprintf(stderr, "load_macho: %s%s\n", problem, detail);
    exit(127);
}

static char *loaded(uint64_t address) { return base + (address - linked_base); }

static uint64_t import(Fixups *fixups, uint32_t index) {
    char *table = (char *)fixups + fixups->imports, *name = (char *)fixups + fixups->names, adapter[256];
    int64_t addend = 0;
    if (fixups->import_format == 3) {
        name += ((uint64_t *)table)[2 * index] >> 32;
        addend = ((int64_t *)table)[2 * index + 1];
    } else {
        int32_t *entry = (int32_t *)table + index * fixups->import_format;
        name += (uint32_t)entry[0] >> 9;
        addend = fixups->import_format == 2 ? entry[1] : 0;
    }
    snprintf(adapter, sizeof adapter, "apple%s", name);
    void *found = dlsym(RTLD_DEFAULT, adapter) ?: dlsym(RTLD_DEFAULT, name + 1);
    if (!found || name[0] != '_') fail("nothing defines ", name);
    return (uint64_t)found + addend;
}

// Each pointer holds a target in this program or an import's number, and the distance to the next on its page.
static void fix_up(Fixups *fixups) {
    uint32_t *segments = (uint32_t *)((char *)fixups + fixups->starts);
    for (uint32_t segment = 1; segment <= segments[0]; segment++) {
        if (!segments[segment]) continue;
        Starts *starts = (Starts *)((char *)segments + segments[segment]);
        if (starts->format != CHAINED_PTR_64) fail("the pointers have an unknown format", "");
        for (int page = 0; page < starts->pages; page++) {
            if (starts->first[page] == NO_CHAIN) continue;
            char *at = base + starts->offset + (uint64_t)page * starts->page_size + starts->first[page];
            for (uint64_t step = 1; step; at += 4 * step) {
                uint64_t link = *(uint64_t *)at;
                step = link >> 51 & 0xfff;
                *(uint64_t *)at = link >> 63 ? import(fixups, link & 0xffffff) + (link >> 24 & 0xff)
                                             : (uint64_t)loaded(link & 0xfffffffff) | (link >> 36 & 0xff) << 56;
            }
        }
    }
}

// A thread-local's descriptor starts with this function, and ends with the variable's offset. It changes x16 and x17,
// and the flags, as dyld's may.
__asm__(".text\n.globl apple__tlv_bootstrap\napple__tlv_bootstrap:\n"
        "mrs x16, tpidr_el0\nadd x16, x16, :tprel_hi12:thread_copy\nadd x16, x16, :tprel_lo12_nc:thread_copy\n"
        "ldr x16, [x16]\nldr x17, [x0, 16]\nadds x0, x16, x17\nret");

static void copy_thread_locals(void) {
    if (thread_size) thread_copy = memcpy(aligned_alloc(PAGE, (thread_size + PAGE) & -PAGE), thread_image, thread_size);
}

static void *start_thread(void *boxed) {
    void **job = boxed;
    copy_thread_locals();
    return ((void *(*)(void *))job[0])(job[1]);
}

int apple_pthread_create(pthread_t *thread, pthread_attr_t *attributes, void *function, void *argument) {
    return pthread_create(thread, attributes, start_thread, memcpy(malloc(16), (void *[]){ function, argument }, 16));
}

// Apple's variadic arguments are all on the stack, which to glibc is a list whose registers are used up. It goes in `list`.
#define VARIADIC(name, list)                                                                                       \
    __asm__(".text\n.globl apple_" name "\napple_" name ":\nmov x9, sp\nstp x29, x30, [sp, -48]!\nmov x29, sp\n"   \
            "stp x9, xzr, [sp, 16]\nstp xzr, xzr, [sp, 32]\nadd " list ", sp, 16\nbl v" name "\n"                  \
            "ldp x29, x30, [sp], 48\nret")
VARIADIC("printf", "x1");
VARIADIC("fprintf", "x2");
VARIADIC("dprintf", "x2");
VARIADIC("sprintf", "x2");
VARIADIC("snprintf", "x3");

int apple_vprintf(const char *format, void *next) { return vprintf(format, (va_list){ .__stack = next }); }

int apple_atexit(void (*handler)(void)) { return atexit(handler); }

FILE *apple___stdoutp;

// These take macOS's structures, so the tests' C, which has glibc's headers, keeps to `signal`. SIGBUS is 10 there.
typedef struct { void (*handler)(int); uint32_t blocked, flags; } Action;
typedef struct { void *start; size_t size; int flags; } Stack;

int apple_sigaction(int signal, Action *action, Action *old) {
    struct sigaction now = { .sa_handler = action->handler, .sa_flags = action->flags & 1 ? SA_ONSTACK : 0 }, before;
    int result = sigaction(signal == 10 ? SIGBUS : signal, &now, &before);
    if (old) *old = (Action){ before.sa_handler };
    return result;
}

int apple_sigaltstack(Stack *stack) {
    return sigaltstack(&(stack_t){ .ss_sp = stack->start, .ss_size = stack->size }, 0);
}

// macOS follows the frame records.
int apple_backtrace(void **addresses, int most) {
    int count = 0;
    for (void **record = __builtin_frame_address(0); record && count < most; record = record[0]) addresses[count++] = record[1];
    return count;
}

int main(int count, char **words, char **environment) {
    FILE *stream = count > 1 ? fopen(words[1], "rb") : 0;
    if (!stream || fseek(stream, 0, SEEK_END)) fail("cannot read the program", "");
    char *file = mmap(0, ftell(stream), PROT_READ, MAP_PRIVATE, fileno(stream), 0);
    Header *header = (Header *)file;
    if (file == MAP_FAILED || header->magic != 0xfeedfacf) fail("this is not Mach-O: ", words[1]);

    Segment *segments[64];
    Fixups *fixups = 0;
    uint64_t entry = 0, used = 0;
    Command *command = (Command *)(header + 1);
    for (uint32_t left = header->commands; left--; command = (Command *)((char *)command + command->size)) {
        // The one without access is __PAGEZERO.
        if (command->kind == LC_SEGMENT_64 && ((Segment *)command)->access) segments[used++] = (Segment *)command;
        if (command->kind == LC_DYLD_CHAINED_FIXUPS) fixups = (Fixups *)(file + *(uint32_t *)(command + 1));
        if (command->kind == LC_MAIN) entry = *(uint64_t *)(command + 1);
    }
    if (!fixups || !entry) fail("the program needs chained fixups and a `main`", "");
    Segment **end = segments + used;
    linked_base = segments[0]->address;
    uint64_t size = end[-1]->address + end[-1]->size - linked_base;
    base = mmap(0, size + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    base += -(uint64_t)base % PAGE;
    for (Segment **s = segments; s < end; s++) memcpy(loaded((*s)->address), file + (*s)->offset, (*s)->file_size);
    fix_up(fixups);
    __builtin___clear_cache(base, base + segments[0]->size);

    Section *constructors = 0;
    for (Segment **s = segments; s < end; s++) {
        mprotect(loaded((*s)->address), (*s)->size, (*s)->access);
        for (Section *section = (*s)->sections; section < (*s)->sections + (*s)->count; section++) {
            char *start = loaded(section->address);
            int kind = section->flags & 0xff;
            if (kind == THREAD_DATA || kind == THREAD_ZEROS) {
                thread_image = thread_image ?: start;
                thread_size = start + section->size - thread_image;
            }
            if (kind == INIT_OFFSETS) constructors = section;
            for (uint64_t at = 0; kind == TERM_POINTERS && at < section->size; at += 8) atexit(*(void (**)(void))(start + at));
        }
    }
    apple___stdoutp = stdout;
    copy_thread_locals();
    typedef int Main(int, char **, char **);
    for (uint64_t at = 0; constructors && at < constructors->size; at += 4)
        ((Main *)(base + *(uint32_t *)loaded(constructors->address + at)))(count - 1, words + 1, environment);
    return ((Main *)(base + entry))(count - 1, words + 1, environment);
}
