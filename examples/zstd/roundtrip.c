#include <stdio.h>
#include <string.h>
#include <zstd.h>

static char text[100000], packed[100000], unpacked[100000];

int main(void) {
    /* Letters without long repeats, so that the Huffman decoder does the work. */
    unsigned state = 1;
    for (size_t i = 0; i < sizeof text; i++) {
        state = state * 1103515245 + 12345;
        text[i] = 'a' + (state >> 16) % 20;
    }
    size_t size = ZSTD_compress(packed, sizeof packed, text, sizeof text, 3);
    if (ZSTD_isError(size) || ZSTD_decompress(unpacked, sizeof unpacked, packed, size) != sizeof text) {
        return 1;
    }
    printf("%zu bytes came back %s\n", sizeof text, memcmp(text, unpacked, sizeof text) ? "changed" : "whole");
    return 0;
}
