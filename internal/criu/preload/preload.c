// Loaded into CRIU with LD_PRELOAD. It is never loaded into a router.
//
// It does five things. The first makes the freeze independent of the size of
// the router; the others make up for what CRIU or the kernel would refuse.
//
// It is built without a C library, so that one object serves any CRIU.

typedef unsigned long u64;

extern int *__errno_location(void);
extern char *getenv(const char *);

enum {
	SYS_read = 0, SYS_open = 2, SYS_close = 3, SYS_lseek = 8, SYS_mmap = 9, SYS_ioctl = 16, SYS_pread = 17,
	SYS_connect = 42, SYS_bind = 49, SYS_getsockname = 51, SYS_setsockopt = 54, SYS_getsockopt = 55, SYS_chdir = 80,
	SYS_readlink = 89, SYS_setresuid = 117, SYS_setresgid = 119, SYS_unshare = 272, SYS_prlimit = 302, SYS_setns = 308,
	EPERM = 1, EINVAL = 22, EOPNOTSUPP = 95, EADDRNOTAVAIL = 99,
	CLONE_FS = 0x200, CLONE_NEWNS = 0x20000,
	SOL_SOCKET = 1, SO_PASSCRED = 16, SO_PASSSEC = 34, SO_BINDTOIFINDEX = 62,
	AF_INET = 2, AF_INET6 = 10,
	PAGE_SIZE = 4096,
};
#define PAGEMAP_SCAN 0xc0606610u

static long kernel(long number, long a, long b, long c, long d, long e, long f)
{
	register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
	long result;

	__asm__ volatile("syscall"
			 : "=a"(result)
			 : "a"(number), "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
			 : "rcx", "r11", "memory");
	return result;
}

static long with_errno(long result)
{
	if (result >= 0 || result < -4095)
		return result;
	*__errno_location() = -result;
	return -1;
}

// skip returns what follows prefix in text, or null.
static const char *skip(const char *text, const char *prefix)
{
	while (*prefix)
		if (*text++ != *prefix++)
			return 0;
	return text;
}

static u64 parse_number(const char **text)
{
	u64 n = 0;

	for (; **text >= '0' && **text <= '9'; ++*text)
		n = n * 10 + (**text - '0');
	return n;
}

// format_path writes prefix, n and suffix to out.
static void format_path(char *out, const char *prefix, unsigned n, const char *suffix)
{
	unsigned scale = 1;

	while (*prefix)
		*out++ = *prefix++;
	while (n / scale >= 10)
		scale *= 10;
	for (; scale; scale /= 10)
		*out++ = '0' + n / scale % 10;
	while ((*out++ = *suffix++))
		;
}

// map_file maps a file for good, and returns how many items it holds.
static u64 map_file(const char *path, const void **items, u64 item_size)
{
	long fd, size, mapped;

	if (!path || (fd = kernel(SYS_open, (long)path, 0, 0, 0, 0, 0)) < 0)
		return 0;
	size = kernel(SYS_lseek, fd, 0, 2 /* SEEK_END */, 0, 0, 0);
	mapped = kernel(SYS_mmap, 0, size, 1 /* PROT_READ */, 2 /* MAP_PRIVATE */, fd, 0);
	kernel(SYS_close, fd, 0, 0, 0, 0, 0);
	if (mapped <= 0)
		return 0;
	*items = (const void *)mapped;
	return size / item_size;
}

// 1. CRIU must not dump the memory that the agent carries itself, and has no
// option for that. So the page map, which it reads in one of two ways, tells it
// that those areas are empty. The agent lists them, in order for each process,
// in the file that VROOM_CARRIED names.

struct area { u64 pid, start, end; };

static const struct area *areas;
static u64 area_count;

// pagemap_owner returns the pid whose page map fd is, or 0.
static u64 pagemap_owner(int fd)
{
	char link[32], target[64];
	const char *rest;
	long n;
	u64 pid;

	if (!area_count)
		area_count = map_file(getenv("VROOM_CARRIED"), (const void **)&areas, sizeof(*areas));
	if (!area_count)
		return 0;
	format_path(link, "/proc/self/fd/", fd, "");
	n = kernel(SYS_readlink, (long)link, (long)target, sizeof(target) - 1, 0, 0, 0);
	if (n <= 0)
		return 0;
	target[n] = 0;
	if (!(rest = skip(target, "/proc/")))
		return 0;
	pid = parse_number(&rest);
	return skip(rest, "/pagemap") ? pid : 0;
}

// next_area returns the first carried area that ends after address, or null.
static const struct area *next_area(u64 pid, u64 address)
{
	for (u64 i = 0; pid && i < area_count; i++)
		if (areas[i].pid == pid && areas[i].end > address)
			return &areas[i];
	return 0;
}

struct scan { u64 size, flags, start, end, walk_end; };

int ioctl(int fd, unsigned long request, void *argument)
{
	struct scan *scan = argument;
	const struct area *area;

	if ((unsigned)request == PAGEMAP_SCAN && (area = next_area(pagemap_owner(fd), scan->start))) {
		if (area->start <= scan->start) {
			scan->walk_end = area->end < scan->end ? area->end : scan->end;
			return 0;
		}
		if (area->start < scan->end)
			scan->end = area->start;
	}
	return with_errno(kernel(SYS_ioctl, fd, request, (long)argument, 0, 0, 0));
}

long pread64(int fd, void *buffer, u64 size, long offset)
{
	u64 address = offset / sizeof(u64) * PAGE_SIZE;
	const struct area *area = next_area(pagemap_owner(fd), address);

	if (area) {
		int inside = area->start <= address;
		u64 limit = ((inside ? area->end : area->start) - address) / PAGE_SIZE * sizeof(u64);

		if (limit < size)
			size = limit;
		if (inside) {
			for (u64 i = 0; i < size / sizeof(u64); i++)
				((u64 *)buffer)[i] = 0;
			return size;
		}
	}
	return with_errno(kernel(SYS_pread, fd, (long)buffer, size, offset, 0, 0));
}

long pread(int, void *, u64, long) __attribute__((alias("pread64")));

// 2. Since Linux 6.16 only unix and netlink sockets have these two options, and
// CRIU before 4.2 fails when another socket says so.

int getsockopt(int fd, int level, int name, void *value, unsigned *size)
{
	long result = kernel(SYS_getsockopt, fd, level, name, (long)value, (long)size, 0);

	if (result == -EOPNOTSUPP && level == SOL_SOCKET && (name == SO_PASSCRED || name == SO_PASSSEC)) {
		*(int *)value = 0;
		return 0;
	}
	return with_errno(result);
}

// 3. Without CAP_SYS_RESOURCE, as in some sandboxes, root may read the limits
// of another user's process only under that user's real ids.

static long read_id(const char *status, const char *key)
{
	const char *rest;

	for (; *status; status++)
		if ((rest = skip(status, key)))
			return parse_number(&rest);
	return -1;
}

static long prlimit_as_owner(long pid, long resource, long out)
{
	char path[32], status[1024];
	long fd, n, result;

	format_path(path, "/proc/", pid, "/status");
	if ((fd = kernel(SYS_open, (long)path, 0, 0, 0, 0, 0)) < 0)
		return fd;
	n = kernel(SYS_read, fd, (long)status, sizeof(status) - 1, 0, 0, 0);
	kernel(SYS_close, fd, 0, 0, 0, 0, 0);
	if (n < 0)
		return n;
	status[n] = 0;
	kernel(SYS_setresgid, read_id(status, "\nGid:\t"), -1, -1, 0, 0, 0);
	kernel(SYS_setresuid, read_id(status, "\nUid:\t"), -1, -1, 0, 0, 0);
	result = kernel(SYS_prlimit, pid, resource, 0, out, 0, 0);
	kernel(SYS_setresuid, 0, -1, -1, 0, 0, 0);
	kernel(SYS_setresgid, 0, -1, -1, 0, 0, 0);
	return result;
}

long syscall(long number, long a, long b, long c, long d, long e, long f)
{
	long result = kernel(number, a, b, c, d, e, f);

	if (number == SYS_prlimit && result == -EPERM && !c)
		result = prlimit_as_owner((int)a, (int)b, d);
	return with_errno(result);
}

// 4. For a group whose leader has ended, as that of ldpd's children has, CRIU
// before 4.2 forks a helper that shares its parent's working folder. The parent
// then may not change mount namespace, which it must to restore a unix socket.

int setns(int fd, int type)
{
	long result = kernel(SYS_setns, fd, type, 0, 0, 0, 0);

	if (result == -EINVAL && type == CLONE_NEWNS && !kernel(SYS_unshare, CLONE_FS, 0, 0, 0, 0, 0))
		result = kernel(SYS_setns, fd, type, 0, 0, 0, 0);
	return with_errno(result);
}

// 5. CRIU binds and connects a socket before it gives it its interface. That
// fails for an address that means nothing without one: a link-local address, or
// one in a VRF. The agent lists such sockets in the file that VROOM_BINDINGS
// names.

// An end is a struct sockaddr_in6, or a sockaddr_in with the address in flow.
struct end { unsigned short family, port; unsigned flow, address[4], scope; };
struct binding { int interface; struct end local, remote; };

static const struct binding *bindings;
static u64 binding_count;

// CRIU enters its folder once it is told what to do. The processes that it then
// forks to make the sockets can no longer see that folder.
int chdir(const char *path)
{
	long result = kernel(SYS_chdir, (long)path, 0, 0, 0, 0, 0);

	if (!binding_count)
		binding_count = map_file(getenv("VROOM_BINDINGS"), (const void **)&bindings, sizeof(*bindings));
	return with_errno(result);
}

static int same_end(const struct end *known, const struct end *other)
{
	if (known->family != other->family || known->port != other->port)
		return 0;
	if (known->family == AF_INET)
		return known->flow == other->flow;
	for (int i = 0; i < 4; i++)
		if (known->address[i] != other->address[i])
			return 0;
	return known->family == AF_INET6;
}

static long call_through(int interface, long number, int fd, const struct end *end, unsigned size)
{
	long result = kernel(SYS_setsockopt, fd, SOL_SOCKET, SO_BINDTOIFINDEX, (long)&interface, sizeof(interface), 0);

	return result < 0 ? result : kernel(number, fd, (long)end, size, 0, 0, 0);
}

static int is_wildcard(const struct end *end)
{
	return end->family == AF_INET ? !end->flow : !(end->address[0] | end->address[1] | end->address[2] | end->address[3]);
}

// Sockets on different interfaces may have the same ends. Whichever interface
// serves will do, since the right one is set once the socket is whole.
int bind(int fd, const struct end *local, unsigned size)
{
	static int unused_interface = 1 << 30;
	long result;

	// With SO_REUSEPORT, listeners that start on the same interface, or on none,
	// would share their connections for good.
	for (u64 i = 0; i < binding_count; i++)
		if (same_end(&bindings[i].local, local) && is_wildcard(local))
			return with_errno(call_through(unused_interface++, SYS_bind, fd, local, size));

	result = kernel(SYS_bind, fd, (long)local, size, 0, 0, 0);
	for (u64 i = 0; result < 0 && i < binding_count; i++)
		if (same_end(&bindings[i].local, local))
			result = call_through(bindings[i].interface, SYS_bind, fd, local, size);
	return with_errno(result);
}

int connect(int fd, const struct end *remote, unsigned size)
{
	struct end local;
	unsigned local_size = sizeof(local);
	int tried = 0;

	for (u64 i = 0; i < binding_count; i++) {
		long result;

		if (!same_end(&bindings[i].remote, remote) ||
		    kernel(SYS_getsockname, fd, (long)&local, (long)&local_size, 0, 0, 0) < 0 ||
		    !same_end(&bindings[i].local, &local))
			continue;
		result = call_through(bindings[i].interface, SYS_connect, fd, remote, size);
		if (result != -EADDRNOTAVAIL)
			return with_errno(result);
		tried = 1;
	}
	return with_errno(tried ? call_through(0, SYS_connect, fd, remote, size) : kernel(SYS_connect, fd, (long)remote, size, 0, 0, 0));
}
