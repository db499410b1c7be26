#include <stdio.h>

#include "colour.h"

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        printf("%d\n", colour_number(argv[i]));
    }
    return 0;
}
