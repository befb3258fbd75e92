# Also installed as a library, so it uses only the headers of base.
headers = include_directories('include', '../../include', '../base/include')
libzsmalloc = both_libraries('zsmalloc',
  'check.c', 'chunks.c', 'claims.c', 'classes.c', 'compact.c', 'mapping.c',
  'merge.c', 'pages.c', 'pool.c', 'rebuild.c', 'report.c', 'slab.c', 'zspage.c',
  include_directories: headers,
  dependencies: threads,
  version: '1.0.0',
  install: true,
)
zsmalloc = declare_dependency(
  include_directories: headers,
  dependencies: threads,
  link_with: libzsmalloc.get_static_lib(),
)
install_headers('../../include/zsram/zsmalloc.h', subdir: 'zsram')
import('pkgconfig').generate(libzsmalloc,
  name: 'zsmalloc',
  description: 'Dense, compacting allocator for objects of up to 4 KiB',
  subdirs: ['.', 'zsram'],
)
