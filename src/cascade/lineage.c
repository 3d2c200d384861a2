/*
 * lineage.c
 *		The file in the data directory that holds the lineage.
 */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/controldata_utils.h"
#include "miscadmin.h"
#include "storage/fd.h"

#include "cascade/lineage.h"
#include "crypto/random.h"

#define LINEAGE_FILE "securekv.lineage"
#define LINEAGE_TEMPORARY_FILE "securekv.lineage.tmp"
#define LINEAGE_VERSION 1

typedef struct LineageFile
{
	uint64 version;
	uint64 lineage;
} LineageFile;

StaticAssertDecl(sizeof(LineageFile) == 16, "stored size");

static void
file_failed(const char *path)
{
	ereport(ERROR, (errcode_for_file_access(), errmsg("could not access file \"%s\": %m", path),
					errhint("Check the data directory's permissions and free space.")));
}

uint64
skv_lineage(void)
{
	static bool known = false;
	static LineageFile stored;
	int fd;

	/* No session that writes outlives a recovery. */
	if (known)
		return stored.lineage;

	fd = OpenTransientFile(LINEAGE_FILE, O_RDONLY | PG_BINARY);
	if (fd < 0 && errno != ENOENT)
		file_failed(LINEAGE_FILE);
	if (fd >= 0)
	{
		/* A damaged file only costs a rekey more work. */
		if (read(fd, &stored, sizeof(stored)) != sizeof(stored) ||
			stored.version != LINEAGE_VERSION)
			skv_random(&stored.lineage, sizeof(stored.lineage));
		CloseTransientFile(fd);
	}
	known = true;
	return stored.lineage;
}

void
skv_lineage_renew(void)
{
	LineageFile stored = {LINEAGE_VERSION, 0};
	int fd = OpenTransientFile(LINEAGE_TEMPORARY_FILE, O_WRONLY | O_CREAT | O_TRUNC | PG_BINARY);

	skv_random(&stored.lineage, sizeof(stored.lineage));
	errno = fd < 0 ? errno : ENOSPC;
	if (fd < 0 || write(fd, &stored, sizeof(stored)) != sizeof(stored) ||
		CloseTransientFile(fd) != 0)
		file_failed(LINEAGE_TEMPORARY_FILE);
	durable_rename(LINEAGE_TEMPORARY_FILE, LINEAGE_FILE, ERROR);
}

/* Recovery tells us nothing if it finds no whole record to replay, yet the front of one may be
 * there. */
void
skv_lineage_renew_after_crash(void)
{
	ControlFileData *control;
	bool intact;

	if (IsUnderPostmaster)
		return;
	control = get_controlfile(DataDir, &intact);
	if (!intact || control->state != DB_SHUTDOWNED)
		skv_lineage_renew();
	pfree(control);
}
