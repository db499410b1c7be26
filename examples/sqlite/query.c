/* Runs the SQL in its argument on a database in memory, and prints the rows. */

#include <sqlite3.h>
#include <stdio.h>

static int print_row(void *unused, int count, char **values, char **names) {
    for (int i = 0; i < count; i++) {
        printf("%s%c", values[i] ? values[i] : "NULL", i + 1 < count ? '|' : '\n');
    }
    return 0;
}

int main(int argc, char **argv) {
    sqlite3 *database;
    if (argc != 2) {
        fprintf(stderr, "usage: query SQL\n");
        return 2;
    }
    if (sqlite3_open(":memory:", &database) || sqlite3_exec(database, argv[1], print_row, NULL, NULL)) {
        fprintf(stderr, "query: %s\n", sqlite3_errmsg(database));
        return 1;
    }
    return sqlite3_close(database);
}
