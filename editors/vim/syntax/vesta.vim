" Syntax highlighting for Vesta's models.

if exists('b:current_syntax')
  finish
endif

syntax iskeyword @,48-57,_,.,-,+,192-255

syntax keyword vestaSection DIRECTORY IMPORT USING
syntax keyword vestaConditional IF THEN ELSE END CASE OF BUT
syntax keyword vestaKeyword IN LET FUNCTION WHERE REC AS
syntax keyword vestaType INTERFACE PROC BOOL INT TEXT TYPE ANY LIST TUPLE UNION
syntax keyword vestaConstant TRUE FALSE NIL ERR
syntax keyword vestaBuiltin and append assert bind bridge by-type caller-scope concat cons curry
syntax keyword vestaBuiltin defined div ends-with eq error executable file filter find fingerprint
syntax keyword vestaBuiltin flatten from-json ge get glob gt head join le length lt map
syntax keyword vestaBuiltin map-binding merge minus mod names ne not nth only or override path-of
syntax keyword vestaBuiltin plus range replace reverse sort split starts-with sub symlink tail
syntax keyword vestaBuiltin times to-int to-json to-text type-of union values without
" As a keyword, this one would be taken for an option of :syntax.
syntax match vestaBuiltin /\<fold\>/

syntax match vestaNumber /\<-\=\d\+\>/
syntax match vestaDefinition /\<\k\+\ze\s*=/
syntax match vestaField /\$\k\+/hs=s+1
syntax match vestaOperator /\.\.\.\|->/
syntax match vestaQuotedName /`[^`]*`/

syntax match vestaEscape /\\\%([ntr\\"]\|x\x\x\)/ contained
syntax region vestaText start=/"/ skip=/\\./ end=/"\|$/ contains=vestaEscape
syntax region vestaRawText start=/"""/ end=/""""\@!/

syntax keyword vestaTodo TODO FIXME contained
syntax match vestaComment +//.*+ contains=vestaTodo,@Spell
syntax region vestaComment start=+/\*+ end=+\*/+ contains=vestaTodo,@Spell

" A raw text may be long, and its two ends look alike.
syntax sync fromstart

highlight default link vestaSection Include
highlight default link vestaConditional Conditional
highlight default link vestaKeyword Keyword
highlight default link vestaType Type
highlight default link vestaConstant Constant
highlight default link vestaBuiltin Function
highlight default link vestaNumber Number
highlight default link vestaDefinition Identifier
highlight default link vestaOperator Operator
highlight default link vestaEscape SpecialChar
highlight default link vestaText String
highlight default link vestaRawText String
highlight default link vestaTodo Todo
highlight default link vestaComment Comment

let b:current_syntax = 'vesta'
