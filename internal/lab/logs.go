package lab

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"google.golang.org/protobuf/encoding/protojson"
)

// Logs returns, by file name, the agents' and routers' logs and the records of
// migrations. It takes what it can get, since agents may be dead.
func (l *Lab) Logs(ctx context.Context) map[string][]byte {
	files := map[string][]byte{}
	for _, host := range l.record.Hosts {
		files[host+".log"], _ = os.ReadFile(filepath.Join(l.dir.host(host), agentLog))
	}
	migrations, _ := l.client.Migrations(ctx)
	for _, m := range migrations {
		files["migrations.json"] = fmt.Appendln(files["migrations.json"], protojson.Format(m))
	}
	routers, _ := l.client.Routers(ctx)
	for _, r := range routers {
		var log bytes.Buffer
		if err := l.client.Logs(ctx, r.GetSpec().GetName(), false, &log); err != nil {
			fmt.Fprintln(&log, err)
		}
		files[r.GetSpec().GetName()+".log"] = log.Bytes()
	}
	return files
}
