// relay ROWS COLUMNS PROGRAM ARGUMENT...
//
// Runs a program on a new terminal, copies between that and its own input and
// output, and ends with the program's status. It is built without a C library,
// so that it runs in any image.

enum {
	SYS_read = 0, SYS_write = 1, SYS_open = 2, SYS_close = 3, SYS_poll = 7, SYS_ioctl = 16, SYS_dup2 = 33,
	SYS_fork = 57, SYS_execve = 59, SYS_exit = 60, SYS_wait4 = 61, SYS_setsid = 112,
	O_RDWR = 02, O_NOCTTY = 0400, O_NONBLOCK = 04000, O_CLOEXEC = 02000000,
	TIOCSCTTY = 0x540e, TIOCSWINSZ = 0x5414, TIOCGPTPEER = 0x5441, TIOCSPTLCK = 0x40045431,
	POLLIN = 1, POLLOUT = 4,
	EINTR = 4, EAGAIN = 11,
	END_OF_FILE = 'D' & 0x1f,
};

static long kernel(long number, long a, long b, long c)
{
	register long r10 __asm__("r10") = 0;
	long result;

	do // a restore interrupts some calls
		__asm__ volatile("syscall" : "=a"(result) : "a"(number), "D"(a), "S"(b), "d"(c), "r"(r10) : "rcx", "r11", "memory");
	while (result == -EINTR);
	return result;
}

static long must(long result)
{
	static const char complaint[] = "cannot run the command on a terminal\n";

	if (result < 0) {
		kernel(SYS_write, 2, (long)complaint, sizeof(complaint) - 1);
		kernel(SYS_exit, 126, 0, 0);
	}
	return result;
}

static unsigned short parse_number(const char *text)
{
	unsigned short n = 0;

	while (*text)
		n = n * 10 + (*text++ - '0');
	return n;
}

static void become(int terminal, char **command, char **environment)
{
	must(kernel(SYS_setsid, 0, 0, 0));
	must(kernel(SYS_ioctl, terminal, TIOCSCTTY, 0));
	for (int fd = 0; fd < 3; fd++)
		must(kernel(SYS_dup2, terminal, fd, 0));
	must(kernel(SYS_execve, (long)command[0], (long)command, (long)environment));
}

// copy returns once nobody has the terminal open. Input that the terminal has
// no room for waits, and does not hold up the output.
static void copy(int master)
{
	char input[4096], output[4096];
	long from = 0, to = 0, n;

	for (int keyboard = 0;;) {
		struct { int fd; short events, seen; } fds[] = {
			{ from < to ? -1 : keyboard, POLLIN, 0 },
			{ master, from < to ? POLLIN | POLLOUT : POLLIN, 0 },
		};

		must(kernel(SYS_poll, (long)fds, 2, -1));
		if (fds[0].seen) {
			from = 0;
			if ((to = kernel(SYS_read, keyboard, (long)input, sizeof(input))) <= 0)
				input[0] = END_OF_FILE, to = 1, keyboard = -1;
		}
		if (from < to && (n = kernel(SYS_write, master, (long)input + from, to - from)) > 0)
			from += n;
		if ((n = kernel(SYS_read, master, (long)output, sizeof(output))) <= 0 && n != -EAGAIN)
			return;
		for (long done = 0; done < n;)
			done += must(kernel(SYS_write, 1, (long)output + done, n - done));
	}
}

__attribute__((used)) static void run(long argc, char **argv)
{
	unsigned short size[4] = { parse_number(argv[1]), parse_number(argv[2]) };
	int unlocked = 0, status, master, terminal, child;

	master = must(kernel(SYS_open, (long)"/dev/ptmx", O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC, 0));
	must(kernel(SYS_ioctl, master, TIOCSPTLCK, (long)&unlocked));
	must(kernel(SYS_ioctl, master, TIOCSWINSZ, (long)size));
	terminal = must(kernel(SYS_ioctl, master, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC));
	if (!(child = must(kernel(SYS_fork, 0, 0, 0))))
		become(terminal, argv + 3, argv + argc + 1);
	kernel(SYS_close, terminal, 0, 0);
	copy(master);
	must(kernel(SYS_wait4, child, (long)&status, 0));
	kernel(SYS_exit, status & 0x7f ? 128 + (status & 0x7f) : status >> 8, 0, 0);
}

__asm__(".globl _start\n_start: mov (%rsp), %rdi; lea 8(%rsp), %rsi; call run");
