/* Runs a Lua script, which may call deflate(text) and inflate(packed, length). */

#include <stdio.h>

#include <lauxlib.h>
#include <lua.h>
#include <lualib.h>
#include <zlib.h>

typedef int Transform(Bytef *output, uLongf *output_length, const Bytef *input, uLong input_length);

static int transform(lua_State *lua, Transform *run, uLongf room) {
    size_t length;
    const char *input = luaL_checklstring(lua, 1, &length);
    luaL_Buffer buffer;
    char *output = luaL_buffinitsize(lua, &buffer, room);
    int status = run((Bytef *)output, &room, (const Bytef *)input, length);
    if (status != Z_OK) {
        return luaL_error(lua, "zlib: %s", zError(status));
    }
    luaL_pushresultsize(&buffer, room);
    return 1;
}

static int deflate_text(lua_State *lua) {
    return transform(lua, compress, compressBound(luaL_len(lua, 1)));
}

static int inflate_text(lua_State *lua) {
    return transform(lua, uncompress, luaL_checkinteger(lua, 2));
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fprintf(stderr, "usage: luaz SCRIPT\n");
        return 2;
    }
    lua_State *lua = luaL_newstate();
    luaL_openlibs(lua);
    lua_register(lua, "deflate", deflate_text);
    lua_register(lua, "inflate", inflate_text);
    int failed = luaL_dofile(lua, argv[1]);
    if (failed) {
        fprintf(stderr, "luaz: %s\n", lua_tostring(lua, -1));
    }
    lua_close(lua);
    return failed;
}
