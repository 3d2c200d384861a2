# Databases in which to run an application's framework, with securekv.transparent and without.
package SecureKV::Applications;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(application_database table_methods);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# application_database(NODE, NAME [, SETTING]) makes a database as doc/applications.md says, with a
# setting such as "securekv.transparent = on".  Its owner has its name, and no right on the extension.
sub application_database
{
	my ($node, $name, $setting) = @_;

	$node->safe_psql('postgres', "CREATE ROLE $name LOGIN CREATEDB; CREATE DATABASE $name OWNER $name");
	$node->safe_psql($name, 'CREATE SCHEMA securekv; CREATE EXTENSION securekv SCHEMA securekv');
	$node->safe_psql('postgres', "ALTER ROLE $name SET $setting") if defined $setting;
	return;
}

# The true access methods of the tables and indexes in a database's public schema.
sub table_methods
{
	my ($node, $database) = @_;

	return $node->safe_psql($database, <<~'END');
		SELECT string_agg(DISTINCT amname, ' ' ORDER BY amname)
		FROM pg_class JOIN pg_am a ON a.oid = relam WHERE relnamespace = 'public'::regnamespace
		END
}

1;
