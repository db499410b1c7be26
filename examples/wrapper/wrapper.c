/* Stands in for cc, and has it record its options in everything that it compiles. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
    char **words = calloc(argc + 2, sizeof *words);
    if (words) {
        memcpy(words, argv, argc * sizeof *words);
        words[0] = "wrapped-cc";
        words[argc] = "-frecord-gcc-switches";
        execvp(words[0], words);
    }
    perror("wrapped-cc");
    return 127;
}
