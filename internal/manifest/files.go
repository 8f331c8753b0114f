package manifest

import (
	"path"
	"path/filepath"

	"github.com/vroom-net/vroom/internal/yamlfile"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// maxFileBytes is what fits into one request, should all routers go to one host.
const maxFileBytes = 48 << 20

// fileReader reads the files that one manifest names.
type fileReader struct {
	dir   string
	total int
}

func newFileReader(manifest string) *fileReader { return &fileReader{dir: filepath.Dir(manifest)} }

// read takes paths in a router and the files that go there.
func (f *fileReader) read(at yamlfile.Node, sources map[string]string) ([]*vroomv1.File, error) {
	var files []*vroomv1.File
	for _, target := range at.Keys() {
		at, source := at.Key(target), sources[target]
		if !path.IsAbs(target) || path.Clean(target) != target || target == "/" {
			return nil, at.Errorf("%q is not a file's full path in the router; write, say, /etc/frr/frr.conf: r1.conf", target)
		}
		if source == "" {
			return nil, at.Errorf("%s needs the name of the file to copy", target)
		}
		if !filepath.IsAbs(source) {
			source = filepath.Join(f.dir, source)
		}
		content, err := yamlfile.ReadText(source)
		if err != nil {
			return nil, at.Errorf("%w", err)
		}
		if f.total += len(content); f.total > maxFileBytes {
			return nil, at.Errorf("the routers' files are larger in all than the limit of %d MiB", maxFileBytes>>20)
		}
		files = append(files, &vroomv1.File{Path: target, Content: content})
	}
	return files, nil
}
