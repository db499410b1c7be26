/* Prints the value of the expression on each line of its input. */

%code {
#include <stdio.h>

int yylex(void);

static void yyerror(const char *message) {
    fprintf(stderr, "calc: %s\n", message);
}
}

%define api.value.type {double}
%token NUMBER
%left '+' '-'
%left '*' '/'
%precedence NEGATION

%%

lines: %empty
     | lines '\n'
     | lines sum '\n' { printf("%g\n", $2); }

sum: NUMBER
   | sum '+' sum { $$ = $1 + $3; }
   | sum '-' sum { $$ = $1 - $3; }
   | sum '*' sum { $$ = $1 * $3; }
   | sum '/' sum { $$ = $1 / $3; }
   | '-' sum %prec NEGATION { $$ = -$2; }
   | '(' sum ')' { $$ = $2; }

%%

int main(void) {
    return yyparse();
}
