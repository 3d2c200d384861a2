/*
 * child.c
 *		Asks a store in a child process.
 *
 * The child leads a process group of its own, so that whatever it starts ends
 * with it.  It keeps none of the server's descriptors or signal handlers.  Its
 * standard error is discarded, since a careless program may print a key there.
 */
#include "postgres.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "compat.h"
#include "crypto/secret.h"
#include "keystore/child.h"
#include "keystore/settings.h"

/* How long a child may go on after the statement is cancelled, to release what it holds. */
#define GRACE_MS 500

/* How often to look whether the child has ended: its own children may keep the pipe open. */
#define POLL_MS 20

typedef struct Running
{
	pid_t pid; /* 0 once it is reaped */
	int output;
	int wait_status;
} Running;

/*
 * A store's library may call exit().  The server's handlers would then release our parent's locks
 * and shared memory, and the status might pass for an answer.  The last handler set runs first.
 */
static void
intercept_exit(void)
{
	_exit(skv_child_fail("its library ended the process"));
}

static void become_child(const SkvChild *child, int input, int output) pg_attribute_noreturn();

static void
become_child(const SkvChild *child, int input, int output)
{
	const struct rlimit no_core = {0, 0};
	sigset_t none;

	(void) setpgid(0, 0);
	(void) setrlimit(RLIMIT_CORE, &no_core);
	for (int number = 1; number < NSIG; number++)
		(void) signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);

	if (atexit(intercept_exit) != 0 || dup2(input, STDIN_FILENO) < 0 ||
		dup2(output, STDOUT_FILENO) < 0 || dup2(open(DEVNULL, O_WRONLY), STDERR_FILENO) < 0)
		_exit(SKV_ANSWER_FAILED);
	for (int fd = STDERR_FILENO + 1; fd < max_files_per_process + 256; fd++)
		close(fd);

	/* If the server dies, nobody else is left to enforce the time limit. */
	alarm(skv_key_store_timeout / 1000 + 2);
	_exit(child->main(child->argument));
}

static bool
start(const SkvChild *child, Running *running)
{
	int input[2] = {-1, -1};
	int output[2] = {-1, -1};
	sigset_t all;
	sigset_t before;
	int saved;

	/* The input fits in the pipe, so it can be written before there is a reader to wait for. */
	running->pid = -1;
	if (pipe(input) == 0 && pipe(output) == 0 && fcntl(output[0], F_SETFL, O_NONBLOCK) == 0 &&
		(child->input.len == 0 ||
		 write(input[1], child->input.data, child->input.len) == (ssize_t) child->input.len))
	{
		sigfillset(&all);
		sigprocmask(SIG_SETMASK, &all, &before);
		running->pid = fork();
		if (running->pid == 0)
			become_child(child, input[0], output[1]);
		sigprocmask(SIG_SETMASK, &before, NULL);
	}

	saved = errno;
	close(input[0]);
	close(input[1]);
	close(output[1]);
	running->output = output[0];
	if (running->pid < 0)
		close(output[0]);
	else
		(void) setpgid(running->pid, running->pid);
	errno = saved;
	return running->pid > 0;
}

static bool
has_ended(Running *running)
{
	if (running->pid != 0 && waitpid(running->pid, &running->wait_status, WNOHANG) == running->pid)
		running->pid = 0;
	return running->pid == 0;
}

static void
stop(Running *running)
{
	if (running->pid != 0)
	{
		kill(-running->pid, SIGKILL);
		while (waitpid(running->pid, NULL, 0) < 0 && errno == EINTR)
			continue;
	}
	close(running->output);
}

static void
stop_after_error(int code, Datum argument)
{
	Running *running = (Running *) DatumGetPointer(argument);

	for (int waited = 0; waited < GRACE_MS && !has_ended(running); waited += POLL_MS)
		pg_usleep(POLL_MS * 1000L);
	stop(running);
}

static const char *
collect(SkvChild *child, Running *running)
{
	TimestampTz deadline =
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), skv_key_store_timeout);

	for (;;)
	{
		bool ended = has_ended(running);
		ssize_t got = read(running->output, child->output + child->output_len,
						   SKV_CHILD_OUTPUT_SIZE - child->output_len);
		int events = WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH;

		if (got > 0)
		{
			child->output_len += got;
			if (child->output_len == SKV_CHILD_OUTPUT_SIZE)
				return "it wrote too much";
			continue;
		}
		if (ended)
			return NULL;
		if (GetCurrentTimestamp() >= deadline)
			return psprintf("it did not answer within %d ms", skv_key_store_timeout);

		/* A pipe at its end is always readable, and the child is then about to exit. */
		if (got < 0)
			events |= WL_SOCKET_READABLE;
		(void) WaitLatchOrSocket(MyLatch, events, running->output, got < 0 ? POLL_MS : 1,
								 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}

const char *
skv_child_run(SkvChild *child)
{
	Running running = {0};
	const char *failure;

	child->output = skv_secret_alloc(CurrentMemoryContext, SKV_CHILD_OUTPUT_SIZE + 1);
	child->output_len = 0;
	if (!start(child, &running))
		return psprintf("could not start a process: %m");

	PG_ENSURE_ERROR_CLEANUP(stop_after_error, PointerGetDatum(&running));
	failure = collect(child, &running);
	PG_END_ENSURE_ERROR_CLEANUP(stop_after_error, PointerGetDatum(&running));
	stop(&running);

	if (failure != NULL)
		return failure;
	if (!WIFEXITED(running.wait_status))
		return psprintf("its process was ended by signal %d", WTERMSIG(running.wait_status));
	child->status = WEXITSTATUS(running.wait_status);
	return NULL;
}

int
skv_child_give(const SkvKey *share)
{
	return write(STDOUT_FILENO, share, SKV_KEY_SIZE) == SKV_KEY_SIZE ? SKV_ANSWER_DONE
																	 : SKV_ANSWER_FAILED;
}

int
skv_child_fail(const char *format, ...)
{
	char reason[SKV_CHILD_OUTPUT_SIZE];
	va_list arguments;
	ssize_t written pg_attribute_unused();

	va_start(arguments, format);
	vsnprintf(reason, sizeof(reason), format, arguments);
	va_end(arguments);
	written = write(STDOUT_FILENO, reason, strlen(reason));
	return SKV_ANSWER_FAILED;
}

SkvAnswer
skv_child_ask(int (*work)(const void *), const void *argument, SkvKey *share, const char **failure)
{
	SkvChild child = {.main = work, .argument = argument};

	*failure = skv_child_run(&child);
	if (*failure != NULL)
		return SKV_ANSWER_FAILED;

	if (child.status == SKV_ANSWER_ABSENT)
	{
		*failure = "it does not have the share";
		return SKV_ANSWER_ABSENT;
	}
	if (child.status != SKV_ANSWER_DONE || child.output_len != (share ? SKV_KEY_SIZE : 0))
	{
		*failure =
			child.status == SKV_ANSWER_FAILED ? pstrdup(child.output) : "it gave no proper answer";
		return SKV_ANSWER_FAILED;
	}
	if (share != NULL)
		memcpy(share, child.output, SKV_KEY_SIZE);
	return SKV_ANSWER_DONE;
}

int
skv_child_name_share(uint32 generation, const char *name, int len)
{
	return dprintf(STDOUT_FILENO, "%u %.*s\n", generation, len, name);
}

List *
skv_child_list(int (*work)(const void *), const void *argument, const char **failure)
{
	SkvChild child = {.main = work, .argument = argument};
	List *shares = NIL;
	char *line;
	char *end;

	*failure = skv_child_run(&child);
	for (line = child.output; (end = strchr(line, '\n')) != NULL; line = end + 1)
	{
		SkvListedShare *share = palloc(sizeof(SkvListedShare));

		*end = '\0';
		share->generation = strtoul(line, &line, 10);
		share->name = line + strspn(line, " ");
		shares = lappend(shares, share);
	}
	if (*failure == NULL && child.status != SKV_ANSWER_DONE)
		*failure = line;
	return shares;
}
