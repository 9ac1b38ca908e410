"""Changes schema and data, then fails on a user who has never logged in."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = (("auth", "__latest__"),)
    operations = (
        migrations.CreateModel("Badge", [("id", models.AutoField(primary_key=True))]),
        migrations.RunSQL("ALTER TABLE auth_user DROP COLUMN email"),
        migrations.RunSQL("ALTER TABLE auth_user ALTER username TYPE text USING upper(username)"),
        migrations.RunSQL("UPDATE auth_user SET is_active = false"),
        migrations.RunSQL("ALTER TABLE auth_user ALTER last_login SET NOT NULL"),
    )
