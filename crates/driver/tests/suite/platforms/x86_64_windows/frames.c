// Runs each of `cases` in several ways, under Windows's own unwinder and on a stack that grows as Windows's does.

#define WIN32_LEAN_AND_MEAN
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

typedef struct { void *function; long long result, can_be_stepped; } Case;
extern Case cases[];

enum { PAGE = 4096, TRAP_FLAG = 0x100 };
static enum { STEPPING, UNWINDING, JUMPING, GROWING } way;
static Case *current;
static jmp_buf escape;
static long steps, inspections;
DWORD64 stack_at_call;
CONTEXT after;

// Calls `function(1, 2, ..., 24)` with `flags` set, `lower` bytes further down the stack, and with each callee-saved
// register holding a multiple of its number. It leaves the registers in `after`.
long long enter(void *function, DWORD64 flags, DWORD64 lower);
extern char came_back[];
__asm__(".text\n.globl enter\n.seh_proc enter\nenter:\n"
        ".irp r,rbx,rbp,rsi,rdi,r12,r13,r14,r15\npush %\\r\n.seh_pushreg %\\r\n.endr\n"
        "sub $168,%rsp\n.seh_stackalloc 168\nmov %rsp,%rbp\n.seh_setframe %rbp,0\n"
        ".irp n,6,7,8,9,10,11,12,13,14,15\nmovaps %xmm\\n,16*\\n-96(%rsp)\n.seh_savexmm %xmm\\n,16*\\n-96\n.endr\n"
        ".seh_endprologue\n"
        ".irp n,6,7,8,9,10,11,12,13,14,15\nmov $\\n*1001,%eax\nmovq %rax,%xmm\\n\npunpcklqdq %xmm\\n,%xmm\\n\n.endr\n"
        "mov $303,%ebx\nmov $606,%esi\nmov $707,%edi\n.irp n,12,13,14,15\nmov $\\n*101,%r\\n\n.endr\n"
        "sub %r8,%rsp\nmov $24,%eax\n1: push %rax\ndec %eax\njnz 1b\nmov %rsp,stack_at_call(%rip)\n"
        "mov %rbp,frame_at_call(%rip)\nmov %rcx,%rax\npushf\nor %rdx,(%rsp)\n"
        "mov $1,%ecx\nmov $2,%edx\nmov $3,%r8d\nmov $4,%r9d\npopf\ncall *%rax\n"
        ".globl came_back\ncame_back: mov %rax,32(%rsp)\nlea after(%rip),%rcx\ncall RtlCaptureContext\nmov 32(%rsp),%rax\n"
        ".irp n,6,7,8,9,10,11,12,13,14,15\nmovaps 16*\\n-96(%rbp),%xmm\\n\n.endr\n"
        "lea 168(%rbp),%rsp\n.irp r,r15,r14,r13,r12,rdi,rsi,rbp,rbx\npop %\\r\n.endr\nret\n.seh_endproc");
DWORD64 frame_at_call;

static void require(int holds, const char *what, DWORD64 at) {
    if (holds) return;
    printf("f%d, way %d, at %+lld: %s\n", (int)(current - cases), way, at - (DWORD64)current->function, what);
    fflush(stdout);
    ExitProcess(1);
}

static void require_as_at_call(CONTEXT *context, DWORD64 at) {
    require(context->Rsp == stack_at_call && context->Rbp == frame_at_call, "rsp or rbp is wrong", at);
    for (int number = 3; number < 16; number++) {
        int is_marked = number == 3 || number == 6 || number == 7 || number >= 12;
        require(!is_marked || (&context->Rax)[number] == 101 * number, "an integer register is wrong", at);
        M128A vector = (&context->Xmm0)[number];
        require(number < 6 || (vector.Low == 1001 * number && vector.High == vector.Low), "a vector is wrong", at);
    }
}

// Wine 8 knows only the epilogues that return. This does the pops of one that jumps out, as Microsoft describes.
static int finish_jumping_epilogue(CONTEXT *context, DWORD64 base, RUNTIME_FUNCTION *entry) {
    CONTEXT popped = *context;
    BYTE *code = (BYTE *)context->Rip;
    for (; (code[code[0] == 0x41] & 0xf8) == 0x58; code += 1 + (code[0] == 0x41), popped.Rsp += 8)
        (&popped.Rax)[code[0] == 0x41 ? code[1] - 0x50 : code[0] - 0x58] = *(DWORD64 *)popped.Rsp;
    BYTE *goal = code[0] == 0xe9 ? code + 5 + *(int *)(code + 1) : code[0] == 0xeb ? code + 2 + (signed char)code[1] : code;
    int is_marked = (code[0] & 0xf8) == 0x48 && code[1] == 0xff && (code[2] & 0xf8) == 0xe0;
    if (!is_marked && (DWORD64)goal - base >= entry->BeginAddress && (DWORD64)goal - base < entry->EndAddress) return 0;
    *context = popped;
    context->Rip = *(DWORD64 *)popped.Rsp;
    context->Rsp += 8;
    return 1;
}

static void unwind_to_the_call(CONTEXT context) {
    DWORD64 at = context.Rip, base, frame;
    for (int depth = 0; context.Rip != (DWORD64)came_back; depth++) {
        RUNTIME_FUNCTION *entry = RtlLookupFunctionEntry(context.Rip, &base, 0);
        require(entry && depth < 4, "the unwinder is lost", at);
        void *handler_data;
        if (!finish_jumping_epilogue(&context, base, entry))
            RtlVirtualUnwind(0, base, context.Rip, entry, &context, &handler_data, &frame, 0);
    }
    require_as_at_call(&context, at);
}

static LONG on_exception(EXCEPTION_POINTERS *exception) {
    CONTEXT *context = exception->ContextRecord;
    if (exception->ExceptionRecord->ExceptionCode != EXCEPTION_SINGLE_STEP) return EXCEPTION_CONTINUE_SEARCH;
    steps++;
    unwind_to_the_call(*context);
    context->EFlags = context->Rip == (DWORD64)came_back ? context->EFlags & ~TRAP_FLAG : context->EFlags | TRAP_FLAG;
    return EXCEPTION_CONTINUE_EXECUTION;
}

__attribute__((noinline)) static void look_around(void) {
    if (way == JUMPING) longjmp(escape, 1);
    CONTEXT context;
    RtlCaptureContext(&context);
    unwind_to_the_call(context);
    void *frames[8];
    int count = RtlCaptureStackBackTrace(0, 8, frames, 0), found = 0;
    while (count--) found += frames[count] == came_back;
    require(found == 1, "the backtrace misses the call", context.Rip);
    inspections++;
}

// The cases call this. It overwrites its shadow space, as any function may.
void inspect(void) {
    volatile DWORD64 *shadow = __builtin_dwarf_cfa();
    shadow[0] = shadow[1] = shadow[2] = shadow[3] = -1;
    if (way == UNWINDING || way == JUMPING) look_around();
}

// Gives back the stack from a little below here, but for one guard page. An access past that is a fault.
static void shrink_stack(void) {
    char *guard = (char *)((DWORD64)__builtin_frame_address(0) & -PAGE) - 4 * PAGE;
    MEMORY_BASIC_INFORMATION stack;
    DWORD before;
    VirtualQuery(guard, &stack, sizeof stack);
    char *end = (char *)stack.AllocationBase + 16 * PAGE;
    require(VirtualFree(end, guard - end, MEM_DECOMMIT), "cannot shrink the stack", 0);
    require(VirtualAlloc(guard, PAGE, MEM_COMMIT, PAGE_READWRITE) != 0, "cannot commit the guard", 0);
    require(VirtualProtect(guard, PAGE, PAGE_READWRITE | PAGE_GUARD, &before), "cannot set the guard", 0);
}

static void run(DWORD64 flags, DWORD64 lower) {
    require(enter(current->function, flags, lower) == current->result, "the result is wrong", 0);
    require_as_at_call(&after, 0);
}

// Starts the case at each place within the last page above the guard.
static void run_by_the_guard(void) {
    run(0, 0);
    DWORD64 usual = stack_at_call, lowest = ((DWORD64)__builtin_frame_address(0) & -PAGE) - 3 * PAGE;
    for (DWORD64 above = 0; above < PAGE; above += 16) {
        shrink_stack();
        run(0, usual - lowest - above);
    }
}

int main(int count, char **words) {
    AddVectoredExceptionHandler(1, on_exception);
    static int jumps;
    for (current = cases; current->function; current++) {
        if (count > 1) {
            way = GROWING;
            run_by_the_guard();
            continue;
        }
        way = UNWINDING;
        run(0, 0);
        way = STEPPING;
        if (current->can_be_stepped) run(TRAP_FLAG, 0);
        way = JUMPING;
        if (setjmp(escape)) jumps++;
        else run(0, 0);
    }
    printf("%d %ld %d %ld\n", (int)(current - cases), inspections, jumps, steps);
}
