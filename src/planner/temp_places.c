/*
 * temp_places.c
 *		Whether the directories of temporary files keep nothing that outlives the machine's memory.
 *
 * A directory is protected only if it is known to be: in memory that is never
 * swapped in plaintext, under our own throwaway key, or on a volume that the
 * administrator vouches for.  Its path is followed anew for each statement,
 * since a link or a mount may go at any time.
 */
#include "postgres.h"

#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <time.h>

#include "access/parallel.h"
#include "access/xact.h"
#include "commands/tablespace.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/guc.h"
#include "utils/varlena.h"

#include "planner/temp_crypt.h"
#include "planner/temp_places.h"

#define VERDICTS 8
#define LINE_SIZE 4096

/* What was found of a directory.  It is trusted within that second. */
typedef struct Verdict
{
	dev_t device;
	ino_t inode;
	time_t second;
	const char *fault;
} Verdict;

static char *throwaway_volumes;
static Verdict verdicts[VERDICTS];

/* Opens a file of /proc or /sys.  A test build can be given stand-ins, as tests cannot add swap. */
static FILE *
open_kernel_file(const char *format, const char *name)
{
	char path[MAXPGPATH] = "";

#ifdef SKV_FAULT_POINTS
	if (getenv("SKV_KERNEL_FILES") != NULL)
		snprintf(path, sizeof(path), "%s", getenv("SKV_KERNEL_FILES"));
#endif
	snprintf(path + strlen(path), sizeof(path) - strlen(path), format, name);
	return fopen(path, "re");
}

/* Whether a file begins so; `otherwise` if there is no such file. */
static bool
kernel_file_begins(const char *format, const char *name, const char *start, bool otherwise)
{
	FILE *file = open_kernel_file(format, name);
	char line[LINE_SIZE];
	bool begins;

	if (file == NULL)
		return errno == ENOENT && otherwise;
	begins = fgets(line, sizeof(line), file) != NULL && strncmp(line, start, strlen(start)) == 0;
	(void) fclose(file);
	return begins;
}

/* Plain dm-crypt is what crypttab makes of a key from /dev/urandom.  LUKS stores its key. */
static bool
swap_is_protected(const char *path)
{
	const char *device = path + strlen("/dev/");

	if (strncmp(path, "/dev/", strlen("/dev/")) != 0)
		return false;
	if (strncmp(device, "zram", strlen("zram")) == 0)
		return kernel_file_begins("/sys/class/block/%s/backing_dev", device, "none", true);
	return kernel_file_begins("/sys/class/block/%s/dm/uuid", device, "CRYPT-PLAIN-", false);
}

static bool
all_swap_is_protected(void)
{
	FILE *file = open_kernel_file("/proc/%s", "swaps");
	char line[LINE_SIZE];
	bool protected;

	if (file == NULL)
		return false;

	/* The first line has the headings. */
	protected = fgets(line, sizeof(line), file) != NULL;
	while (protected && fgets(line, sizeof(line), file) != NULL)
	{
		line[strcspn(line, " \t\n")] = '\0';
		protected = swap_is_protected(line);
	}
	(void) fclose(file);
	return protected;
}

/* A line has the device as its third field, and the file system's options as its last. */
static bool
is_mounted_noswap(dev_t device)
{
	FILE *file = open_kernel_file("/proc/%s", "self/mountinfo");
	char line[LINE_SIZE];
	char wanted[32];
	char found[32];
	bool noswap = false;

	if (file == NULL)
		return false;
	snprintf(wanted, sizeof(wanted), "%u:%u", major(device), minor(device));
	while (!noswap && fgets(line, sizeof(line), file) != NULL)
		noswap = sscanf(line, "%*s %*s %31s", found) == 1 && strcmp(found, wanted) == 0 &&
				 strstr(strrchr(line, ' '), ",noswap") != NULL;
	(void) fclose(file);
	return noswap;
}

/* Where nothing is mounted, the name stands for the disk beneath, and counts for nothing. */
static bool
is_mounted_at(const char *volume, dev_t device)
{
	char parent[MAXPGPATH];
	struct stat inner;
	struct stat outer;

	snprintf(parent, sizeof(parent), "%s/..", volume);
	return stat(volume, &inner) == 0 && inner.st_dev == device && stat(parent, &outer) == 0 &&
		   outer.st_dev != device;
}

static bool
is_throwaway(dev_t device)
{
	char *text = pstrdup(throwaway_volumes);
	bool found = false;
	List *volumes;
	ListCell *cell;

	(void) SplitDirectoriesString(text, ',', &volumes);
	foreach (cell, volumes)
		found |= is_mounted_at(lfirst(cell), device);
	list_free_deep(volumes);
	pfree(text);
	return found;
}

static const char *
examine(const char *path, dev_t device)
{
	struct statfs system;

	if (is_throwaway(device) || skv_has_throwaway_key(path))
		return NULL;
	if (statfs(path, &system) != 0)
		return "cannot be examined";
	if (system.f_type == RAMFS_MAGIC)
		return NULL;
	if (system.f_type != TMPFS_MAGIC)
		return "is neither in memory nor under a throwaway key";
	return all_swap_is_protected() || is_mounted_noswap(device)
			   ? NULL
			   : "is in memory that may be swapped to disk";
}

/* A directory that is absent will be made in its parent. */
static const char *
fault_of(const char *directory)
{
	char path[MAXPGPATH];
	time_t now = time(NULL);
	struct stat status;
	Verdict *verdict;

	snprintf(path, sizeof(path), "%s", directory);
	if (stat(path, &status) != 0)
	{
		if (lstat(path, &status) == 0)
			return "is a link that leads nowhere";
		get_parent_directory(path);
		if (errno != ENOENT || stat(path, &status) != 0)
			return "cannot be examined";
	}
	verdict = &verdicts[status.st_ino % VERDICTS];
	if (verdict->second != now || verdict->device != status.st_dev ||
		verdict->inode != status.st_ino)
		*verdict = (Verdict){status.st_dev, status.st_ino, now, examine(path, status.st_dev)};
	return verdict->fault;
}

const char *
skv_exposed_place(Oid tablespace)
{
	static char words[MAXPGPATH + 100];
	char directory[MAXPGPATH];
	const char *fault;

	TempTablespacePath(directory, tablespace);
	fault = fault_of(directory);
	if (fault == NULL)
		return NULL;
	snprintf(words, sizeof(words), "directory \"%s\" %s", directory, fault);
	return words;
}

/* Held cursors always use the database's tablespace, and any file falls back to it in silence. */
const char *
skv_exposed_places(void)
{
	const char *words = skv_exposed_place(MyDatabaseTableSpace);
	Oid tablespaces[256];
	int count;

	if (words != NULL || !TempTablespacesAreSet())
		return words;
	count = GetTempTablespaces(tablespaces, lengthof(tablespaces));
	if (count == lengthof(tablespaces))
		return "temp_tablespaces is too long to check";
	for (int i = 0; i < count && words == NULL; i++)
		if (OidIsValid(tablespaces[i]))
			words = skv_exposed_place(tablespaces[i]);
	return words;
}

/* The leader chose the places of shared files, perhaps with the rights of another role. */
static const char *
exposed_to_leader(void)
{
	const char *words = NULL;
	List *names;
	ListCell *cell;

	(void) SplitIdentifierString(pstrdup(GetConfigOption("temp_tablespaces", false, false)), ',',
								 &names);
	foreach (cell, names)
	{
		Oid tablespace = get_tablespace_oid(lfirst(cell), true);

		if (words == NULL && OidIsValid(tablespace))
			words = skv_exposed_place(tablespace);
	}
	return words;
}

const char *
skv_look_up_places(void)
{
	const char *words;

	PrepareTempTablespaces();
	words = skv_exposed_places();
	return words == NULL && IsParallelWorker() && IsTransactionState() ? exposed_to_leader()
																	   : words;
}

static bool
check_volumes(char **value, void **extra, GucSource source)
{
	List *volumes;
	ListCell *cell;
	bool valid = SplitDirectoriesString(pstrdup(*value), ',', &volumes);

	foreach (cell, volumes)
		valid &= is_absolute_path((char *) lfirst(cell));
	if (!valid)
		GUC_check_errhint("Give absolute paths of mount points, with commas between.");
	return valid;
}

static void
forget_verdicts(const char *value, void *extra)
{
	memset(verdicts, 0, sizeof(verdicts));
}

void
skv_temp_places_init(void)
{
	DefineCustomStringVariable(
		"securekv.throwaway_volumes", "Mount points of volumes whose key is never stored.",
		"With securekv.temp_files = protected, statements may spill to them.", &throwaway_volumes,
		"", PGC_SIGHUP, GUC_SUPERUSER_ONLY, check_volumes, forget_verdicts, NULL);
}
