/*
 * health.c
 *		What securekv_health() says of object stores.
 */
#include "postgres.h"

#include <limits.h>
#include <sys/stat.h>

#include "miscadmin.h"

#include "s3/credentials.h"
#include "s3/health.h"
#include "s3/libcurl.h"

static void
check_store(List **findings, const SkvS3Store *store)
{
	const char *problem = skv_load_libcurl();
	SkvS3Credentials credentials;
	SkvS3Failure failure;

	if (problem == NULL && !skv_s3_read_credentials(store, &credentials, &failure))
		problem = pstrdup(failure.detail);
	if (problem != NULL)
		skv_report(findings,
				   (SkvFinding){SKV_WARNING, psprintf("object store %s", store->name), problem,
								"Mend that, or take the store out of the list."});
}

static void
check_credentials_file(List **findings)
{
	SkvFinding finding = {SKV_WARNING, "object credentials", NULL, NULL};
	char file[PATH_MAX];
	char data[PATH_MAX];
	struct stat status;

	if (realpath(skv_s3_credentials_file, file) == NULL || stat(file, &status) != 0)
		return;
	if ((status.st_mode & S_IRWXO) != 0)
	{
		finding.problem = "Any user of this machine has access to the file.";
		finding.remedy = "Give it mode 0600.";
		skv_report(findings, finding);
	}
	if (realpath(DataDir, data) != NULL && path_is_prefix_of_path(data, file))
	{
		finding.problem = "The file is in the data directory, and so in every base backup.";
		finding.remedy = "Move it, and change securekv.object_credentials.";
		skv_report(findings, finding);
	}
}

void
skv_check_object_stores(List **findings)
{
	List *stores = skv_s3_stores();
	ListCell *cell;

	foreach (cell, stores)
		check_store(findings, lfirst(cell));
	if (stores != NIL)
		check_credentials_file(findings);
}
