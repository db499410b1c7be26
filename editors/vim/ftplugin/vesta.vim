" Settings for editing Vesta's models.

if exists('b:did_ftplugin')
  finish
endif
let b:did_ftplugin = 1

" A name may have these characters, as in libstdc++.a or C-Options.
setlocal iskeyword+=.,-,+
setlocal comments=s1:/*,mb:*,ex:*/,:// commentstring=//\ %s
setlocal expandtab shiftwidth=2

let b:undo_ftplugin = 'setlocal iskeyword< comments< commentstring< expandtab< shiftwidth<'
