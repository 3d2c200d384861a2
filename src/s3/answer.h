/*
 * answer.h
 *		What a store's answer means.  For this floor only.
 */
#ifndef SKV_S3_ANSWER_H
#define SKV_S3_ANSWER_H

#include "s3/client.h"
#include "s3/http.h"

/* Whether a request that has ended did what it should.  Only SKV_S3_UNAVAILABLE is worth a retry.
 */
extern bool skv_s3_judge(const SkvHttp *http, SkvS3Place place, SkvS3Failure *failure);

/* A copy of what stands in the next XML element of that name, which is passed; NULL if none. */
extern char *skv_s3_take_element(const char **xml, const char *name);

#endif
