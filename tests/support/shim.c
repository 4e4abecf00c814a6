/* Preloaded into a program, this logs what it does to the files under $SHIM_ROOT, for the model in
 * disk.py. It can also fill the disk, and kill the program at a chosen step. See shim.py.
 *
 * An operation and its entry are made under a lock on the log. Whoever holds that lock can
 * therefore kill the program, and be sure that the log is complete. For 64-bit Linux.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <linux/fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define ALSO(name) __asm__(".globl " #name "64\n.set " #name "64, " #name)

enum { LOCK = 2, UNLOCK = 8 }; /* of flock, whose header would declare `open` */

static volatile struct {
    int64_t room;    /* bytes that may still be written, or -1 for any number */
    int64_t refused; /* operations so far, for want of room */
    int64_t steps;   /* counts down, and the program dies in place of the last; 0 for never */
    char aim[256];   /* an operation is a step if its path begins so */
} *orders;
static int log_file = -1;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

typedef char Path[2 * PATH_MAX];

/* The path within the root, of a name in a folder or else of the open file; NULL if outside. */
static const char *within(Path path, int handle, const char *name) {
    const char *root = getenv("SHIM_ROOT"); /* a forked program gets it late */
    if (!root) return NULL;
    ssize_t length = 0;
    if (!name || name[0] != '/') {
        char link[40] = "/proc/self/cwd";
        if (handle != AT_FDCWD) sprintf(link, "/proc/self/fd/%d", handle);
        if ((length = readlink(link, path, PATH_MAX)) < 0) return NULL;
        if (name) path[length++] = '/';
    }
    snprintf(path + length, PATH_MAX, "%s", name ? name : "");
    size_t end = strlen(root);
    if (strncmp(path, root, end) || (path[end] && path[end] != '/')) return NULL;
    return path + end + (path[end] == '/');
}

static void begin(const char *path) {
    pthread_mutex_lock(&turn);
    if (log_file < 0) {
        int page = syscall(SYS_openat, AT_FDCWD, getenv("SHIM_ORDERS"), O_RDWR);
        orders = mmap(NULL, sizeof *orders, PROT_READ | PROT_WRITE, MAP_SHARED, page, 0);
        close(page);
        log_file = syscall(SYS_openat, AT_FDCWD, getenv("SHIM_LOG"), O_WRONLY | O_APPEND);
    }
    while (syscall(SYS_flock, log_file, LOCK))
        if (errno != EINTR) abort();
    const char *aim = (const char *)orders->aim;
    if (orders->steps && !strncmp(path, aim, strlen(aim)) && !--orders->steps) raise(SIGKILL);
}

static void note(const char *kind, const char *path, const char *target, int64_t offset,
                 const void *data, int64_t size) {
    int64_t head[] = {offset, strlen(kind), strlen(path), strlen(target), size};
    struct iovec parts[] = {{head, sizeof head}, {(void *)kind, head[1]}, {(void *)path, head[2]},
                            {(void *)target, head[3]}, {(void *)data, size}};
    if (writev(log_file, parts, 5) != (ssize_t)sizeof head + head[1] + head[2] + head[3] + size)
        abort();
}

static long end(long result) {
    int error = errno;
    syscall(SYS_flock, log_file, UNLOCK);
    pthread_mutex_unlock(&turn);
    errno = error;
    return result;
}

static long no_room(void) {
    orders->refused++;
    errno = ENOSPC;
    return end(-1);
}

static long noted(long result, const char *kind, const char *path, const char *target, off_t size) {
    if (result >= 0) note(kind, path, target ? target : "", size, "", 0);
    return end(result);
}

static int open_in(int folder, const char *name, int flags, int mode) {
    Path buffer;
    const char *path = flags & (O_CREAT | O_TRUNC) ? within(buffer, folder, name) : NULL;
    if (!path) return syscall(SYS_openat, folder, name, flags, mode);
    begin(path);
    int is_new = syscall(SYS_faccessat, folder, name, F_OK) != 0;
    if (is_new && !orders->room) return no_room();
    int handle = syscall(SYS_openat, folder, name, flags, mode);
    if (handle >= 0 && (is_new || flags & O_TRUNC))
        note(is_new ? "create" : "truncate", path, "", 0, "", 0);
    return end(handle);
}

#define MODE ({ va_list rest; va_start(rest, flags); int mode = va_arg(rest, int); va_end(rest); mode; })
int open(const char *name, int flags, ...) { return open_in(AT_FDCWD, name, flags, MODE); }
int openat(int at, const char *name, int flags, ...) { return open_in(at, name, flags, MODE); }
ALSO(open);
ALSO(openat);

/* Overwriting takes room too, as it does where files are copied on writing. */
static ssize_t put(long call, int handle, const void *data, size_t size, off_t offset) {
    Path buffer;
    const char *path = within(buffer, handle, NULL);
    if (!path) return syscall(call, handle, data, size, offset);
    begin(path);
    if (!orders->room) return no_room();
    if (orders->room > 0 && (int64_t)size > orders->room) size = orders->room;
    ssize_t done = syscall(call, handle, data, size, offset);
    if (done > 0) {
        if (orders->room > 0) orders->room -= done;
        if (call == SYS_write) offset = lseek(handle, 0, SEEK_CUR) - done;
        note("write", path, "", offset, data, done);
    }
    return end(done);
}

ssize_t write(int to, const void *data, size_t size) { return put(SYS_write, to, data, size, 0); }
ssize_t pwrite(int to, const void *data, size_t size, off_t offset) {
    return put(SYS_pwrite64, to, data, size, offset);
}
ALSO(pwrite);

/* Makes a system call, and logs it if its file is under the root. */
#define LOGGED(kind, folder, name, target, size, ...)              \
    Path buffer;                                                   \
    const char *path = within(buffer, folder, name);               \
    if (!path) return syscall(__VA_ARGS__);                        \
    begin(path);                                                   \
    if (!orders->room && !strcmp(kind, "mkdir")) return no_room(); \
    return noted(syscall(__VA_ARGS__), kind, path, target, size)

int ftruncate(int file, off_t size) {
    LOGGED("truncate", file, NULL, "", size, SYS_ftruncate, file, size);
}
int truncate(const char *name, off_t size) {
    LOGGED("truncate", AT_FDCWD, name, "", size, SYS_truncate, name, size);
}
ALSO(ftruncate);
ALSO(truncate);

int mkdirat(int at, const char *name, mode_t mode) {
    LOGGED("mkdir", at, name, "", 0, SYS_mkdirat, at, name, mode);
}
int unlinkat(int at, const char *name, int flags) {
    LOGGED("unlink", at, name, "", 0, SYS_unlinkat, at, name, flags);
}
int renameat(int at, const char *name, int to, const char *target) {
    Path other;
    LOGGED("rename", at, name, within(other, to, target), 0, SYS_renameat2, at, name, to, target, 0);
}
int linkat(int at, const char *name, int to, const char *target, int flags) {
    Path other;
    LOGGED("link", at, name, within(other, to, target), 0, SYS_linkat, at, name, to, target, flags);
}
int mkdir(const char *name, mode_t mode) { return mkdirat(AT_FDCWD, name, mode); }
int unlink(const char *name) { return unlinkat(AT_FDCWD, name, 0); }
int rmdir(const char *name) { return unlinkat(AT_FDCWD, name, AT_REMOVEDIR); }
int rename(const char *name, const char *to) { return renameat(AT_FDCWD, name, AT_FDCWD, to); }
int link(const char *name, const char *to) { return linkat(AT_FDCWD, name, AT_FDCWD, to, 0); }

/* A hole that is punched through a mapping counts as a write of zeros. */
int madvise(void *start, size_t size, int advice) {
    FILE *maps = advice == MADV_REMOVE ? fopen("/proc/self/maps", "r") : NULL;
    if (!maps) return syscall(SYS_madvise, start, size, advice);
    Path line, name = "", buffer;
    size_t low = 0, high = 0, offset = 0, at = (size_t)start;
    while (high <= at && fgets(line, sizeof line, maps))
        sscanf(line, "%zx-%zx %*s %zx %*s %*s %[^\n]", &low, &high, &offset, name);
    fclose(maps);
    const char *path = within(buffer, AT_FDCWD, name);
    if (!path) return syscall(SYS_madvise, start, size, advice);
    begin(path);
    int result = syscall(SYS_madvise, start, size, advice);
    if (!result) note("write", path, "", offset + at - low, start, size);
    return end(result);
}

/* A sync counts once it has ended. Other threads go on meanwhile, and a kill may fall within it. */
static int flush(long call, const char *kind, int handle) {
    Path buffer;
    int result = syscall(call, handle);
    const char *path = result ? NULL : within(buffer, handle, NULL);
    if (!path) return result;
    begin(path);
    return noted(result, kind, path, "", 0);
}

int fsync(int handle) { return flush(SYS_fsync, "sync", handle); }
int fdatasync(int handle) { return flush(SYS_fdatasync, "sync", handle); }
int syncfs(int handle) { return flush(SYS_syncfs, "syncfs", handle); }
