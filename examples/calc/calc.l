%option noyywrap nounput noinput

%{
#include "parser.h"
%}

%%

[0-9]+(\.[0-9]+)?   { yylval = atof(yytext); return NUMBER; }
[ \t\r]             { }
.|\n                { return yytext[0]; }
