/*
 * subject.h
 *		What ANALYZE describes: columns, and the expressions and predicates of indexes.
 */
#ifndef SKV_STATISTICS_SUBJECT_H
#define SKV_STATISTICS_SUBJECT_H

#include "commands/vacuum.h"

#include "table/notes.h"

typedef struct SkvSubject
{
	SkvNoteName name;
	Expr *expression;	 /* over the table's row; a Var for a column */
	VacAttrStats *stats; /* as the type's typanalyze function left it */
	float4 distinct;	 /* what the column's options say, or 0 */
	bool reads_wide;	 /* its statistics look inside wide values */

	/* Filled in by sampling, for each row of the sample. */
	Datum *values;
	uint8 *states; /* an SkvSampled */
} SkvSubject;

/* Asks the type how it is analyzed; NULL if it is not.  A negative target is the default one. */
extern SkvSubject *skv_subject_create(Expr *expression, Oid collation, int target);

/* A column's statistics target: 0 if it is not to be analyzed, and negative for the default. */
extern int skv_statistics_target(Relation rel, int column);

/* The subjects for a table's columns: of its own rows, or of those and its descendants'. */
extern List *skv_column_subjects(Relation table, bool inherited);

/* The subjects for the expressions and predicates of a table's indexes. */
extern List *skv_index_subjects(Relation table);

/* The name of the note on a table's own column, or on an ancestor's if `ancestor` is valid. */
extern SkvNoteName skv_column_note(Oid ancestor, AttrNumber attnum);

/* The name of the note on an expression column of an index, or on its predicate if that is 0. */
extern SkvNoteName skv_index_note(Relation index, int column);

#endif
