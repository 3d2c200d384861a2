# Prints Active Record's schema.rb for a database, after running a migration there, or loading the
# schema.rb that the second argument names.
require "active_record"

ActiveRecord::Base.establish_connection(adapter: "postgresql", database: ARGV.fetch(0))
ActiveRecord::Migration.verbose = false

class Blog < ActiveRecord::Migration[6.1]
  def change
    create_table :users do |t|
      t.string :email, null: false, index: { unique: true }
      t.string :name, index: true
      t.date :closed
      t.timestamps
    end
    create_table :posts do |t|
      t.references :user, foreign_key: true
      t.string :slug
      t.jsonb :body
    end
    add_index :users, "lower(email)", name: "by_lower_email"
    add_index :users, %i[name id], where: "closed IS NULL", order: { name: :desc }
    add_index :posts, :slug, opclass: :varchar_pattern_ops
    add_index :posts, :body, using: :gin
    add_index :users, :email, using: :hash, name: "by_hash"
    change_column :users, :email, :string, limit: 200, null: false
    remove_index :users, :name
    rename_table :posts, :articles
  end
end

ARGV[1] ? load(ARGV[1]) : Blog.migrate(:up)
ActiveRecord::SchemaDumper.dump
